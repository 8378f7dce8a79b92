"""The hopping expansion: the terms that estimators subtract, and their exact traces."""
