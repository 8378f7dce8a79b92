"""Lattice QCD at fixed baryon number."""
