"""The solvers of supercell problems: `fem`, `lattice` and `voxel`. Each has a cost model, by which one is chosen."""
