"""Does the shortlist find as good a design as the exact search?"""

from pathlib import Path

import numpy as np
from dinoed.placement.setup import set_up

from benchmarks.tools import table, trained
from dinoed.inference.criteria.registry import STANDARD
from dinoed.placement.request import build_request
from dinoed.placement.search.greedy import SwappingGreedy


def run(root: Path, name: str) -> str:
    config, space, surrogate = trained(root, name)
    small, rows = space.problem.mesh.dim == 2, []
    for criterion in [criterion.name for criterion in STANDARD] if small else ["D"]:
        found = []
        for seed in range(3 if small else 1):
            settings = config.design.model_copy(update={"criterion": criterion})
            request = build_request(space.problem, settings, config.noise, config.files, None, seed)
            scorer = set_up(space, request, surrogate, "cpu").scorer
            (ours, value), (exact, best) = (
                SwappingGreedy(scorer.objective(), request.constraints, shortlist).best()
                for shortlist in (config.design.shortlist, None)
            )
            found.append((set(ours) == set(exact), value / best - 1))
        same, gap = np.array(found).T
        rows.append([criterion, f"{same.sum():.0f} of {len(same)}", f"{gap.min():+.3%}"])
    return table([f"`{name}`", "The same design", "Worst change of the value"], rows)
