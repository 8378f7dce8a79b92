"""Krylov methods for M̂†M̂."""
