cells: null  # per unit of length of a built-in problem; null is 64, but 32 in 3D and for the plumes
coarse_cells: null  # of its coarse model; null is half as many, and at most 32
velocity_cells: 12  # the finest mesh on which the 3D velocity is solved
