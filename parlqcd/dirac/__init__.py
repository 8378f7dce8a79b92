"""The Wilson operator."""
