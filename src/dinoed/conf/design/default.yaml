budget: null  # new sensors; null is the problem's
criterion: null  # A, A_trace, D, EIG, A_goal, forecast or a Python file; null is D, or EIG with no derivatives or in a campaign
goal: null  # of A_goal: a region, or {parameters: [NAME, ...]}
forecast: null  # of the criterion forecast: one of the problem's, or a candidate
estimator: null  # laplace or sampling; null is laplace where that holds, and sampling for a forecast
target: null  # the fewest sensors that leave this share of the variance
method: search  # search, prior_mean, prior_samples, ensemble, spread or random
each_time: false  # choose single readings, not whole series
repeats: false  # a candidate may be chosen again
stages: null  # spend the budget in so many stages: the result is the first, and what staging is worth

installed: []  # names or numbers
forbidden: []
forbidden_regions: []
min_spacing: 0.0
max_cost: null
own: null  # your design, to be scored too: a list or a table

samples: null  # of the search; null is 128, or in a run half as many as the surrogate saw
shortlist: 16  # candidates per step that get exact MAP solves; null is all of them
swap_loops: 3
swap_tolerance: 0.01
restarts: 3  # further starts of the swapping, where a linearised design is clearly worse
race_samples: 4096  # the most, from the surrogate, for the final pick; 0 skips it
device: auto

outer: 2048  # simulated data sets, for sampling
inner: 32768  # draws that their posteriors share
pde_draws: 2048  # in place of both when there is no surrogate
verify_draws: 4096  # the most that the PDE solves to judge sampled figures
cheap_factor: 8  # times as many of either, if the verdict is still open and they take only seconds

verify: true
verify_samples: 256  # the most on which it finds MAP points
stop_early: true  # checks and baselines take only the samples that decide them
rivals: 1  # the closest swaps, which it scores in full even if its screen has cleared them
random_designs: 200
pde_random_designs: 8  # in its place when there is no surrogate
eig_outer: 2048  # 0 skips the bounds on the EIG
eig_inner: 4096
hippylib_cases: 0  # timings of stock hIPPYlib, where it is installed
