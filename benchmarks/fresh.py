"""Is the search ever worse than a baseline, on many samples that the PDE simulated and no search saw?

A design is scored by what it was chosen for: Laplace's approximation, or else the true posteriors by brute force.
"""

from pathlib import Path

import numpy as np
from scipy import sparse, special
from scipy.spatial.distance import cdist

import dinoed
from benchmarks import forecasts
from benchmarks.any_model import information
from benchmarks.tools import table, trained
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.models.sensing.noise import Noise
from dinoed.surrogate.samples.tasks import Wanted
from dinoed.surrogate.samples.workspace import Workspace

SAMPLES = 4096
BASELINES = ("prior_mean", "prior_samples", "spread")


def variance_removed(data: np.ndarray, readings: np.ndarray, shifts: np.ndarray, mass: sparse.csr_array) -> np.ndarray:
    """Per data set: the squared move of the posterior mean, by weighing a pool of other prior draws.

    `data` and the pool's `readings` are in noise standard deviations, and its `shifts` are from the prior mean.
    Each half of the pool gives one factor of the square, so that their Monte Carlo errors do not add to it.
    """
    removed = []
    for some in np.array_split(data, max(len(data) // 256, 1)):
        first, second = (
            special.softmax(-cdist(some, readings[half], "sqeuclidean") / 2, axis=1) @ shifts[half]
            for half in (slice(len(readings) // 2), slice(len(readings) // 2, None))
        )
        removed.append(np.sum(first * (second @ mass), axis=1))
    return np.concatenate(removed)


def by_brute_force(space: Workspace, criterion: str, designs: np.ndarray, data: np.ndarray) -> np.ndarray:
    """(designs, data sets), for EIG or A_trace. The first of the PDE's test samples are those behind `data`."""
    problem, pool = space.problem, space.samples("test", forecasts.POOL, Wanted())
    readings = pool.load("values")["values"] / problem.noise_std
    if criterion == "EIG":
        return np.array([information(readings[:, design], 1.0, len(data)) for design in designs])
    stream, _ = space.stream("test", forecasts.POOL)
    shifts = stream.parameters(problem, pool.solved[len(data) :]) - problem.prior.mean
    data, others = data / problem.noise_std, readings[len(data) :]
    return np.array([variance_removed(data[:, each], others[:, each], shifts, problem.prior.mass) for each in designs])


def run(root: Path, name: str) -> str:
    """Under Laplace's approximation, the MAP points are the surrogate's."""
    config, space, surrogate = trained(root, name)
    problem, rows = space.problem, []
    noise = Noise(np.full(len(problem.readings), problem.noise_std))
    values = space.samples("test", SAMPLES, Wanted()).load("values")["values"][:, : len(noise.std)]
    data = values + noise.draw(np.random.default_rng(0), len(values))
    evaluator = SurrogateEvaluator(surrogate, problem.prior.mass)
    for criterion in (each.name for each in STANDARD):
        options = dict(config.design) | {
            "criterion": criterion,
            "random_designs": 0,
            "eig_outer": 0,
            "hippylib_cases": 0,
        }
        summary = dinoed.design(problem, surrogate, root=root, out=root / f"{name}-{criterion}", **options).summary
        designs = np.sort([summary["sensors"], *(summary["baselines"][method]["sensors"] for method in BASELINES)])
        distinct, place = np.unique(designs, axis=0, return_inverse=True)
        if summary["estimator"] == "laplace":
            scorer, scores = "Laplace", score(evaluator, noise, distinct, data).criteria[criterion].T
        else:
            scorer, scores = "brute force", by_brute_force(space, criterion, distinct, data)
        ours, *others = scores[place]
        leads = [f"{(ours - other).mean():+.4f} ± {(ours - other).std() / len(data) ** 0.5:.4f}" for other in others]
        check = summary["verification"]
        verdict = f"{summary['value']:.4g}", f"{check['relative_error']:.2%}", check["confirmed"]
        rows.append([criterion, scorer, f"{ours.mean():.4g} ± {ours.std() / len(data) ** 0.5:.4f}", *leads, *verdict])
    over = [f"Over {method.replace('_', ' ')}" for method in BASELINES]
    return table([f"`{name}`", "Scored by", "Value", *over, "Promised", "Off the PDE by", "Confirmed"], rows)
