// Two fields side by side, 500 by 600 each. The other files include this one.
h = 400;
Point(1) = {0, 0, 0, h}; Point(2) = {500, 0, 0, h}; Point(3) = {1000, 0, 0, h};
Point(4) = {1000, 600, 0, h}; Point(5) = {500, 600, 0, h}; Point(6) = {0, 600, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
