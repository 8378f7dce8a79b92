"""Measures speed, memory and start-up. See `tools/benchmark --help`."""
