"""Twenty readings of a Michaelis–Menten curve, which may repeat. The results go to the folder that is given."""

import sys

import numpy as np
from scipy import stats

import dinoed

doses = np.linspace(20, 400, 20)
prior = dinoed.Parameters({"V": stats.uniform(20, 180), "H": stats.uniform(20, 180)})
problem = dinoed.Problem.from_function(lambda unknown: unknown["V"] * doses / (unknown["H"] + doses), prior, doses)
dinoed.run(problem, budget=20, noise=2.5, repeats=True, out=sys.argv[1])
