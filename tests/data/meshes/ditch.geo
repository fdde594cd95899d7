// A line that is not embedded, and names that look like numbers.
Include "plan.geo";
Point(7) = {250, 100, 0, h}; Point(8) = {250, 500, 0, h}; Line(8) = {7, 8};
Physical Curve("ditch", 1) = {8};
Physical Curve("drains", 2) = {3, 8};
Physical Curve("4", 3) = {3};
Physical Curve("2024", 4) = {6};
Physical Point("spring", 5) = {1};
Physical Surface("aquifer", 10) = {1, 2};
