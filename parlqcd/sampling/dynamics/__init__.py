"""Molecular dynamics: actions, integrators and trajectories."""
