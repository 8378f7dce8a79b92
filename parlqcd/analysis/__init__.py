"""Averages, errors and plots from a run's history."""
