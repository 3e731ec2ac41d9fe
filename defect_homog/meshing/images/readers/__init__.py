"""One module for each image format. Each reads a header, and returns a `StoredImage` whose voxels are not yet read."""
