// The same groups in a layer that is 10 thick.
Include "plan.geo";
Extrude {0, 0, 10} { Surface{1, 2}; Layers{1}; Recombine; }
west() = Surface In BoundingBox{-1, -1, -1, 1, 601, 11};
east() = Surface In BoundingBox{999, -1, -1, 1001, 601, 11};
Physical Surface("east", 1) = {east(0)};
Physical Surface("canal", 2) = {-east(0), west(0)};
Physical Volume("aquifer", 10) = {1, -2};
Physical Volume("east", 11) = {2};
