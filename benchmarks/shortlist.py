"""Does the shortlist find as good a design as the exact search?"""

from pathlib import Path

import numpy as np

from benchmarks.tools import laplace_scoring, table, trained
from dinoed.inference.criteria.registry import STANDARD
from dinoed.placement.plan import make_plan
from dinoed.placement.search.greedy import SwappingGreedy


def run(root: Path, name: str) -> str:
    config, space, surrogate = trained(root, name)
    small, rows = space.problem.mesh.dim == 2, []
    for criterion in [criterion.name for criterion in STANDARD] if small else ["D"]:
        found = []
        for seed in range(3 if small else 1):
            settings = config.design.model_copy(update={"criterion": criterion})
            plan = make_plan(space.problem, settings, config.noise, config.files, None, seed)
            scoring = laplace_scoring(space, plan, surrogate)
            (ours, value), (exact, best) = (
                SwappingGreedy(scoring.for_search(), plan.request.constraints, shortlist).best()
                for shortlist in (config.design.shortlist, None)
            )
            found.append((set(ours) == set(exact), value / best - 1))
        same, gap = np.array(found).T
        rows.append([criterion, f"{same.sum():.0f} of {len(same)}", f"{gap.min():+.3%}"])
    return table([f"`{name}`", "The same design", "Worst change of the value"], rows)
