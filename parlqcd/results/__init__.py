"""Finding stored runs, and handing them to the analysis. Needs neither MPI nor numba."""
