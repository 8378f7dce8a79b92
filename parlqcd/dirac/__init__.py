"""The quark action: all that depends on the form of the quark matrix M.

quark          `Quark`, the value that says which M, and the numbers that follow from it
operator       `DiracOperator`, which applies M on one gauge field
hopping        its links
clover         its clover term
even_odd       from M x = b to the even sites, and back
force          the force of a pseudofermion
boundary       the hops across the time boundary
winding        the terms of ln M†M that wind round the time direction, with their exact traces;
               `clover_loops` has those under a clover term
short_paths    the first terms of ln M†M, with their exact traces from `closed_paths`
dense          M as a dense matrix, whole or one time slice at a time
"""
