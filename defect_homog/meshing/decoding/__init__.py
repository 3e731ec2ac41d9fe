"""What the readers of meshes and of images share: numbers, limits on damaged or huge files, and VTK's formats."""
