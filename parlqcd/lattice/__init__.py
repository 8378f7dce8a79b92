"""Geometry, fields, halos and random numbers."""
