"""One module for each format of image. Each reads a header, and returns a `StoredImage` whose voxels are still in the file."""
