"""Is the search ever worse than a baseline, on many samples that the PDE simulated and no search saw?"""

from pathlib import Path

import numpy as np

import dinoed
from benchmarks.tools import table, trained
from dinoed.inference.criteria.registry import STANDARD
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.laplace.posterior import score
from dinoed.models.sensing.noise import Noise
from dinoed.surrogate.samples.tasks import Wanted

SAMPLES = 4096
BASELINES = ("prior_mean", "prior_samples", "spread")


def run(root: Path, name: str) -> str:
    """The MAP points are the surrogate's."""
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
        ours, *others = score(evaluator, noise, distinct, data).criteria[criterion].T[place]
        leads = [f"{(ours - other).mean():+.4f} ± {(ours - other).std() / len(data) ** 0.5:.4f}" for other in others]
        check = summary["verification"]
        rows.append([criterion, f"{ours.mean():.4g}", *leads, f"{check['relative_error']:.2%}", check["confirmed"]])
    over = [f"Over {method.replace('_', ' ')}" for method in BASELINES]
    return table([f"`{name}`", "Value", *over, "Off the PDE by", "Confirmed"], rows)
