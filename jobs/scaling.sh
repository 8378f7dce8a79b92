#!/bin/bash
# Strong and weak scaling across volumes, as one job of chain.sbatch for each lattice and number of ranks.
# Run it on a login node, in the virtual environment of parlqcd:
#
#     jobs/scaling.sh DIR [OPTION OF `tools/scaling submit`]...
#
# When the jobs have ended, `tools/scaling report DIR` writes the tables and the plot.
set -eu

# Not through tools/scaling, which would install its own MPI in place of the site's.
PYTHONPATH=$(dirname "$0")/..${PYTHONPATH:+:$PYTHONPATH} exec python -m tools.src.scaling submit \
    --strong 8x8x8x4 16x16x16x4 32x32x32x8 \
    --weak 4x4x4x4 8x8x8x4 \
    --density 8x8x8x4 \
    --groups 8x8x8x4 \
    --ranks 1 4 16 64 256 \
    --sbatch "--exclusive --time=2:00:00" \
    --thermalization 60 --steps 12 \
    "$@"
