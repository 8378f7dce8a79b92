"""Averages and errors from a run's history."""
