"""A run from its input to its last checkpoint, and scans and trials, which are made of runs."""
