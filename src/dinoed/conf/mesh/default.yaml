cells: null  # per side of a built-in problem; null is the paper's: 64 in 2D, 32 in 3D
velocity_cells: 12  # the finest mesh on which the 3D velocity is solved
