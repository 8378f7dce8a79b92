"""The quark action: all that depends on the form of the quark matrix M.

The rest of the program sees two things, behind which each kind of quark has a folder.

quark      `Quark`, the value that says which M, with the numbers that follow from it
operator   `Operator`, which applies M on one gauge field, and makes what solves with it and pushes on it

The kinds share these.

hopping      the links of a hopping term, with the boundary's phase
matrix       the programs of the positive matrix A, on those links
inverse      solves with A for the molecular dynamics
boundary     the hops across the time boundary
modes        the exact determinant at any angle, from the matrix of the quark modes
propagators  solves with M for measurements, and their sources
correlators  the hadrons that are made of those propagators
"""
