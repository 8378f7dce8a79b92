"""Finite density from grand-canonical ensembles (see docs/reweighting.md)."""
