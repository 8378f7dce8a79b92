"""μ_B/T against B, the cost and the phase against the volume, and HNMC against reweighting."""
