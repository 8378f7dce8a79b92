"""The checks of the noisy chains in dense matter. See `tools/dense --help`."""
