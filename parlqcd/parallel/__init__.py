"""Ranks and messages: the only user of mpi4py."""
