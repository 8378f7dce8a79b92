"""The long physics checks."""
