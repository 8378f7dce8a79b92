#!/bin/bash
# A scan, with one array task for each of its runs. Each requeues itself, as in chain.sbatch.
#
#     sbatch --array=0-LAST [SBATCH OPTION]... jobs/array.sbatch IN.toml DIR [OPTION OF parlqcd scan]...
#
# Run it with bash in place of sbatch to check the input and learn LAST.
# SLURM runs a copy of this file, so it finds chain.sbatch in ./jobs, or else in PARLQCD_JOBS.
#
#SBATCH --job-name=parlqcd
#SBATCH --ntasks=2
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A_%a.log
set -u

refuse() {
    echo "$1" >&2
    exit 2
}
[ $# -ge 2 ] || refuse "usage: sbatch --array=0-LAST array.sbatch IN.toml DIR [OPTION OF parlqcd scan]..."
scan=(env PARLQCD_MPI=off parlqcd scan "$1" --output "$2" "${@:3}" --dry-run)

if [ -z "${SLURM_ARRAY_TASK_ID:-}" ]; then
    commands=$("${scan[@]}") || exit
    runs=$(wc -l <<<"$commands")
    refuse "this scan has $runs runs: submit it with sbatch --array=0-$((runs - 1))"
fi

command=$("${scan[@]}" --task "$SLURM_ARRAY_TASK_ID") || exit
eval "set -- $command" # parlqcd run IN.toml --output FOLDER --set ..., quoted for the shell
exec bash "${PARLQCD_JOBS:-jobs}/chain.sbatch" "$3" "${@:5}"
