#!/bin/bash
# The paper's figures at full size. Submit from the checkout, with the environment of parlqcd active:
#
#     sbatch [SBATCH OPTION]... jobs/figures.sbatch DIR [--only fig2]
#
# If the time runs out, the same command goes on from the checkpoints and the finished measurements.
# PARLQCD_LAUNCHER starts the ranks, such as "srun --mpi=pmix" or "mpiexec". See docs/results.md.
#
#SBATCH --job-name=parlqcd-figures
#SBATCH --ntasks=8
#SBATCH --time=24:00:00
#SBATCH --open-mode=append
#SBATCH --output=%x-%j.log
set -u

if [ $# -lt 1 ] || [ ! -d tools/src/figures ]; then
    echo "usage, from the checkout: sbatch jobs/figures.sbatch DIR [OPTION OF tools/figures]..." >&2
    exit 2
fi
read -ra launcher <<<"${PARLQCD_LAUNCHER:-srun}"
export OPENBLAS_NUM_THREADS=1

# Not through tools/figures, which would install its own MPI in place of the site's.
exec "${launcher[@]}" python -m tools.src.figures --full --output "$@"
