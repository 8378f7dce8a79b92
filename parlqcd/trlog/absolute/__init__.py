"""Noisy estimates of Tr ln M itself, not of its difference between two angles."""
