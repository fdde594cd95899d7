"""Does the shortlist find as good a design as the exact search?"""

from pathlib import Path

import numpy as np

from benchmarks.tools import spread, table, trained
from dinoed.clock import Stopwatch
from dinoed.inference.laplace import CRITERIA
from dinoed.placement.greedy import SwappingGreedy
from dinoed.study.request import build_request
from dinoed.study.scenario import Scenario


def run(root: Path, name: str) -> str:
    config, space, surrogate = trained(root, name)
    small, rows = space.problem.mesh.dim == 2, []
    for criterion in CRITERIA if small else ["D"]:
        found = []
        for seed in range(3 if small else 1):
            settings = config.design.model_copy(update={"criterion": criterion})
            request = build_request(space.problem, settings, config.noise, config.files, None, seed)
            scenario, results = Scenario(space, request, surrogate, "cpu"), []
            for shortlist in (config.design.shortlist, None):
                greedy, watch = (
                    SwappingGreedy(scenario.objective("search"), request.constraints, shortlist),
                    Stopwatch(),
                )
                results.append((*greedy.best(), watch.cpu))
            (ours, value, seconds), (exact, best, exact_seconds) = results
            found.append((set(ours) == set(exact), value / best - 1, exact_seconds / seconds))
        same, gap, faster = np.array(found).T
        rows.append([criterion, f"{same.sum():.0f} of {len(same)}", f"{gap.min():+.3%}", spread(faster, "×")])
    return table([f"`{name}`", "The same design", "Worst change of the value", "Faster by"], rows)
