"""Gauge files and the run store."""
