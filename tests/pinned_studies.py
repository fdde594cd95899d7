"""Seeded studies on a stored surrogate. `data/pinned/results.json` has what release 692dd61 gave for each."""

from pathlib import Path

import dinoed

PINNED = Path(__file__).parent / "data/pinned"
_SIZES = {"samples": 16, "verify_samples": 4, "random_designs": 10, "eig_outer": 64, "eig_inner": 128}
_SIZES |= {"hippylib_cases": 0, "pde_random_designs": 2, "budget": 3, "race_samples": 0, "stop_early": False}
_SIZES |= {"verify_draws": 64, "pde_draws": 64}  # the judge's truths are no part of what is pinned
_SIZES |= {"estimator": "laplace"}  # as it was then, where it was not set
_MEASURED = [[0.05, 0.1], [0.55, 0.4]], [0.15, 0.3]
STUDIES = {
    "D": {},
    "EIG with constraints": {"criterion": "EIG", "installed": [3], "forbidden": [24], "min_spacing": 0.25, "seed": 1},
    "A with correlated noise": {"criterion": "A", "noise": {"std": 0.1, "kernel": "exponential", "length": 0.3}},
    "A_goal": {"criterion": "A_goal", "goal": {"box": [[0, 0], [0.5, 0.5]]}, "own": [1, 2, 7]},
    "next batch": {"criterion": "A_trace", "measurements": _MEASURED},
    "by the PDE": {"method": "prior_samples", "budget": 2},
}


def study(name):
    problem = dinoed.load_problem("diffusion", cells=6)
    surrogate = None if name == "by the PDE" else dinoed.Surrogate.load(PINNED / "checkpoint.npz")
    return dinoed.design(problem, surrogate, **_SIZES | STUDIES[name])
