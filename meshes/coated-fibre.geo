// A periodic cell drawn in Gmsh: a coated fibre in a square of side 10.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 10};
Disk(2) = {5, 5, 0, 3.5};
Disk(3) = {5, 5, 0, 3};
BooleanFragments{Surface{1:3}; Delete;}{}  // so that the regions share their interfaces

e = 1e-3;
fibre() = Surface In BoundingBox{2 - e, 2 - e, -e, 8 + e, 8 + e, e};
coated() = Surface In BoundingBox{1.5 - e, 1.5 - e, -e, 8.5 + e, 8.5 + e, e};
coating() = coated();
coating() -= fibre();
resin() = Surface{:};
resin() -= coated();
Physical Surface("resin") = resin();
Physical Surface("coating") = coating();
Physical Surface("fibre") = fibre();

// Opposite sides must get the same nodes.
left() = Curve In BoundingBox{-e, -e, -e, e, 10 + e, e};
right() = Curve In BoundingBox{10 - e, -e, -e, 10 + e, 10 + e, e};
bottom() = Curve In BoundingBox{-e, -e, -e, 10 + e, e, e};
top() = Curve In BoundingBox{-e, 10 - e, -e, 10 + e, 10 + e, e};
Periodic Curve{right()} = {left()} Translate{10, 0, 0};
Periodic Curve{top()} = {bottom()} Translate{0, 10, 0};

Mesh.MeshSizeMax = 1;
