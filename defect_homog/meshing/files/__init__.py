"""A cell from a mesh file: its elements, their phases, and the lattice on which it is periodic."""
