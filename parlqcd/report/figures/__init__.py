"""Figures, as panels that each draw into given axes."""
