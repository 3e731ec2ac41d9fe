"""A cell mesh from shapes: Gmsh makes straight simplices, which are then curved onto the shapes and graded."""
