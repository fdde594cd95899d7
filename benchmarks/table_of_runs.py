"""Promises from a table of the plume's runs, against brute force on other runs."""

from pathlib import Path

import numpy as np

import dinoed
from benchmarks import forecasts
from benchmarks.tools import configured, table
from dinoed.surrogate.samples.tasks import Wanted

RUNS, TABLES = 300, 3


def run(root: Path) -> str:
    """The first table is shown in full. The last column is over all of them."""
    _, space = configured(root, ["problem=plume"])
    plume, rows = space.problem, []
    pool = space.samples("test", forecasts.POOL, Wanted()).load("values")["values"]
    tables = np.split(space.samples("validation", RUNS * TABLES, Wanted()).load("values")["values"], TABLES)
    count, names = len(plume.readings), [forecast.name for forecast in plume.forecasts]
    noise = np.random.default_rng(0).standard_normal((forecasts.OUTER, count))
    for name, budget, reach in forecasts.CASES:
        aim, found = plume.forecasts[names.index(name)].of(pool[:, count + names.index(name)]), []
        options = {"criterion": "forecast", "forecast": name, "budget": budget, "pde_random_designs": 0}
        options["forbidden_regions"] = [{"box": [[reach, 0], [2, 1]]}]
        for runs in tables:
            problem = dinoed.Problem.from_arrays(None, runs, candidates=plume.candidates, forecasts=plume.forecasts)
            design = dinoed.run(problem, noise=plume.noise_std, **options)
            spread, sensors = design.summary["forecasts"][name], design.sensors
            left = forecasts.variance_left(pool[:, sensors] / plume.noise_std, aim, noise[:, sensors]).mean()
            found.append((spread["variance_left"], spread["standard_error"], left, spread["first_order_variance_left"]))
        promised, error, left, gaussian = found[0]
        gaps = " ".join(f"{(promised - left) / error:+.1f}" for promised, error, left, _ in found)
        rows.append([name, budget, f"{promised:.3f} ± {error:.3f}", f"{left:.3f}", f"{gaussian:.3f}", gaps])
    return table(["Forecast", "Sensors", "Promised", "Left", "By the covariance", "Gaps, in standard errors"], rows)
