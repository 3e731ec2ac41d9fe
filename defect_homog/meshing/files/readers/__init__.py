"""One module for each format of mesh file. Files are parsed as data, never passed to a program that could run them.

`formats.read_mesh` gives a `contents.MeshFile`, whatever the format.
"""
