"""The version, which every output carries."""

VERSION = "0.1.0"
