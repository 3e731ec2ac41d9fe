"""A cell from a segmented image, with one element for each voxel."""
