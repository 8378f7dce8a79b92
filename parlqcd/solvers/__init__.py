"""Krylov methods and rational approximations, for any positive matrix."""
