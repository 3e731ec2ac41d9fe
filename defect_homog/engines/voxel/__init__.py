"""Linear elements on an image's own grid, with no mesh and no matrix: a stencil, and CG preconditioned through FFTs."""
