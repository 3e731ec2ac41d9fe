"""Port reduction: replace the dofs on the cell's boundary by a few dozen basis functions, whatever the mesh.

A port is a vertex, an edge or a face of the cell. The traces (boundary values) that arrangements produce lie in a small
space, so each port gets a small basis for them, which its periodic images share. With B that basis, B' S B is again a
CondensedCell, and the error in T is quadratic in the traces' error. `enrichment` builds a generous basis, and `pruning`
reduces it.
"""
