"""The voxel engine: linear elements on an image's own grid, without a mesh or a stored matrix.

The stiffness matrix is applied as a stencil, and conjugate gradients are preconditioned with the inverse for a
homogeneous reference material, through FFTs. docs/method/voxel-engine.md describes the method.
"""
