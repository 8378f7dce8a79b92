"""Determinants without noise, from dense matrices on one rank."""
