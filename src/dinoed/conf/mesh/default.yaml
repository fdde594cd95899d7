cells: null  # per unit of length of a built-in problem; null is 64, but 32 in 3D and for the plumes
velocity_cells: 12  # the finest mesh on which the 3D velocity is solved
