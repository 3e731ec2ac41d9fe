"""Keep a few dozen of the unknowns on the cell's boundary, whatever the mesh.

The traces that arrangements really produce lie in a small space. Each port gets a basis for them, which its periodic
images share. With B that basis, B' S B is again a CondensedCell, and the error in T is quadratic in the traces' error.
"""
