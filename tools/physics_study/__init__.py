"""μ_B/T against B, and the cost and the phase against the volume."""
