#!/bin/bash
# One chain, which requeues itself until its last step. With `parlqcd` on PATH:
#
#     sbatch [SBATCH OPTION]... jobs/chain.sbatch IN.toml DIR [--set SECTION.KEY=VALUE]...
#
# PARLQCD_LAUNCHER starts the ranks, such as "srun --mpi=pmix" or "mpiexec". See docs/clusters.md.
#
#SBATCH --job-name=parlqcd
#SBATCH --ntasks=2
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600  # seconds before the limit: allow for one step, a checkpoint and a minute more
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log
set -u

# Load your site's modules and activate the virtual environment here, or before calling sbatch.

if [ $# -lt 2 ]; then
    echo "usage: sbatch chain.sbatch IN.toml DIR [--set SECTION.KEY=VALUE]..." >&2
    exit 2
fi
input=$1 folder=$2
shift 2
read -ra launcher <<<"${PARLQCD_LAUNCHER:-srun}"
RUN_AGAIN=75
# With a site's KillOnBadExit=1, srun would answer the first rank's 75 by killing the others, and report that.
# So they get a minute to follow, after which a rank that has crashed still ends the job.
export SLURM_KILL_BAD_EXIT=0 SLURM_WAIT=${SLURM_WAIT:-60}

# The first line of a checkpoint holds its checksum.
checkpoint() { head -n 1 "$folder/checkpoint.h5" 2>/dev/null; }
give_up() {
    echo "not requeued: $1" >&2
    exit "$status"
}

before=$(checkpoint)
"${launcher[@]}" parlqcd run "$input" --output "$folder" "$@" &
ranks=$!

# Every launcher passes SIGUSR1 on, while some answer SIGTERM by killing the ranks in mid-step.
cancelled=false
trap 'interrupted=true; kill -USR1 $ranks 2>/dev/null' USR1
trap 'interrupted=true cancelled=true; kill -USR1 $ranks 2>/dev/null' TERM
interrupted=true
while $interrupted; do # A signal ends `wait` early.
    interrupted=false
    wait $ranks
    status=$?
done

[ "$status" = 0 ] && exit 0
$cancelled && give_up "the job was cancelled, or a step outlasted the warning of --signal"
[ "$status" = $RUN_AGAIN ] || give_up "the run failed with status $status"
[ "$(checkpoint)" != "$before" ] || give_up "the run made no step, so --time is too short for --signal"

# The plain job id of an array's last task stands for the whole array.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
scontrol requeue "${job:-$SLURM_JOB_ID}" || give_up "SLURM refused; submit the same command again"
