"""How the ranks of a node wait for each other, in compiled code, through the memory that they share."""
