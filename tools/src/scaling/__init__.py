"""Strong and weak scaling: runs, a model fitted to them, and its predictions."""
