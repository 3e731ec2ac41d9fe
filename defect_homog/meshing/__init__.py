"""One periodic unit-cell mesh that conforms to every state, from shapes, a Gmsh file or an image."""
