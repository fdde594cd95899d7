"""Does the shortlist find as good a design as the exact search?"""

from pathlib import Path

import numpy as np

from benchmarks.tools import table, trained
from dinoed.inference.criteria.registry import STANDARD
from dinoed.placement.request import build_request
from dinoed.placement.search.greedy import SwappingGreedy
from dinoed.placement.study import SAMPLES, Study


def run(root: Path, name: str) -> str:
    config, space, surrogate = trained(root, name)
    small, rows = space.problem.mesh.dim == 2, []
    for criterion in [criterion.name for criterion in STANDARD] if small else ["D"]:
        found = []
        for seed in range(3 if small else 1):
            settings = config.design.model_copy(update={"criterion": criterion})
            request = build_request(space.problem, settings, config.noise, config.files, None, seed)
            setup = Study(space, request, surrogate, settings.samples or SAMPLES).setup(surrogate, "cpu")
            (ours, value), (exact, best) = (
                SwappingGreedy(setup.objective("laplace"), request.constraints, shortlist).best()
                for shortlist in (config.design.shortlist, None)
            )
            found.append((set(ours) == set(exact), value / best - 1))
        same, gap = np.array(found).T
        rows.append([criterion, f"{same.sum():.0f} of {len(same)}", f"{gap.min():+.3%}"])
    return table([f"`{name}`", "The same design", "Worst change of the value"], rows)
