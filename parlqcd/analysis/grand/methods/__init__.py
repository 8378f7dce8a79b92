"""The methods of `reweight`, one module each."""
