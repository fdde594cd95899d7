// Groups with minus signs and shared members, and one name for a curve and a surface.
Include "plan.geo";
Physical Curve("east", 1) = {3};
Physical Curve("canal", 2) = {-3, 6};
Physical Surface("aquifer", 10) = {1, -2};
Physical Surface("east", 11) = {2};
