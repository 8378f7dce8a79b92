#!/bin/bash
# A chain for each baryon number and each β, in DIR/B1-beta5.2 and so on. Each requeues itself.
#
#     sbatch [SBATCH OPTION]... jobs/array.sbatch IN.toml DIR [--set SECTION.KEY=VALUE]...
#
# SLURM runs a copy of this file, so it finds chain.sbatch in ./jobs, or else in PARLQCD_JOBS.
#
#SBATCH --job-name=parlqcd
#SBATCH --array=0-8  # one task for each pair of the two lists below
#SBATCH --ntasks=2
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@600
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x-%A_%a.log
set -u

baryon_numbers=(0 1 2)
betas=(5.1 5.2 5.3)

pairs=$((${#baryon_numbers[@]} * ${#betas[@]}))
if [ $# -lt 2 ] || [ "${SLURM_ARRAY_TASK_ID:-$pairs}" -ge $pairs ]; then
    echo "usage: sbatch --array=0-$((pairs - 1)) array.sbatch IN.toml DIR [--set SECTION.KEY=VALUE]..." >&2
    exit 2
fi
baryon_number=${baryon_numbers[SLURM_ARRAY_TASK_ID / ${#betas[@]}]}
beta=${betas[SLURM_ARRAY_TASK_ID % ${#betas[@]}]}
name=B$baryon_number-beta$beta
# Independent chains need different seeds. One made from the name stays the same when the lists grow.
read -r seed _ < <(cksum <<<"$name")

exec bash "${PARLQCD_JOBS:-jobs}/chain.sbatch" "$1" "$2/$name" \
    --set "projection.baryon_number=$baryon_number" --set "action.beta=$beta" --set "run.seed=$seed" "${@:3}"
