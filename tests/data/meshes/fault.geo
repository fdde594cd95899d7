// Tetrahedra, pyramids beside a face of quadrilaterals, and a surface that is not embedded.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Rectangle(50) = {0.2, 0.2, 0.5, 0.5, 0.5};
Transfinite Curve{:} = 2; Transfinite Surface{1}; Recombine Surface{1};
Physical Surface("west", 1) = {1};
Physical Surface("fault", 2) = {50};
Physical Volume("rock", 10) = {1};
