"""Runs across several hosts and under SLURM, on one machine."""
