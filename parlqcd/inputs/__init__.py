"""From the bytes of an input file to checked settings."""
