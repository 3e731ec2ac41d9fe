"""Port reduction: replace the dofs on the cell's boundary by a few dozen basis functions, whatever the mesh.

The traces (boundary values) that arrangements produce lie in a small space. Each port gets a basis for them, which its
periodic images share. With B that basis, B' S B is again a CondensedCell, and the error in T is quadratic in the
traces' error.
"""
