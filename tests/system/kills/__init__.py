"""Runs that are killed again and again (see docs/files.md)."""
