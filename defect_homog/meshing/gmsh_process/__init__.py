"""The only code that imports gmsh. It runs in a child process: see `meshing.gmsh_process.client`."""
