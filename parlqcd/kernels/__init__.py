"""Compiled code: the only user of numba and LLVM."""
