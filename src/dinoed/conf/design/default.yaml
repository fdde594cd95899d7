budget: null  # new sensors; null is the problem's
criterion: D  # A, A_trace, D, EIG, A_goal or a Python file
goal: null  # the region of A_goal
target: null  # the fewest sensors that leave this share of the variance
method: search  # search, prior_mean, prior_samples, spread or random
each_time: false  # choose single readings, not whole series

installed: []  # names or numbers
forbidden: []
forbidden_regions: []
min_spacing: 0.0
max_cost: null
own: null  # your design, to be scored too: a list or a table

samples: 128
shortlist: 16  # candidates per step that get exact MAP solves; null is all of them
swap_loops: 3
swap_tolerance: 0.01
device: auto

verify: true
verify_samples: 64
rivals: 2  # the closest designs that the PDE scores too
random_designs: 200
pde_random_designs: 8  # in its place when there is no surrogate
eig_outer: 2048  # 0 skips the bounds on the EIG
eig_inner: 4096
hippylib_cases: 3  # timings of stock hIPPYlib, where it is installed
