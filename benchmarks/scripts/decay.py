"""The README's example. The results go to the folder that is given."""

import sys

import numpy as np
from scipy import stats

import dinoed

times = np.linspace(0, 4, 21)
prior = dinoed.Parameters({"size": stats.uniform(1, 4), "rate": stats.lognorm(0.5)})
problem = dinoed.Problem.from_function(lambda unknown: unknown["size"] * np.exp(-unknown["rate"] * times), prior, times)
dinoed.run(problem, budget=3, noise=0.3, out=sys.argv[1])
