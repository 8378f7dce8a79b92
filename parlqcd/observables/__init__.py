"""What a run measures beside its own weight, one module each."""
