"""A run from its input file to its last checkpoint."""
