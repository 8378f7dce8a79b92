"""The hops of each kind of quark, the clover term, and their forces."""
