"""Runs that are killed again and again (see docs/run-folder.md)."""
