"""What the coarse mesh of the 3D velocity does to F."""

from pathlib import Path

import numpy as np

from dinoed.problems.build import build_problem
from dinoed.problems.settings import Recipe

CELLS, VELOCITY_CELLS = 32, (12, 16)


def run(root: Path) -> str:
    values = []
    for cells in VELOCITY_CELLS:
        problem = build_problem(
            Recipe.parse(
                {"problem": {"name": "cdr3d"}, "mesh": {"cells": CELLS, "velocity_cells": cells}, "root": root}
            )
        )
        parameters = problem.prior.fluctuations(np.random.default_rng(0), 16).T
        values.append(np.array([problem.model.solve(parameter).values for parameter in parameters]))
    change = np.linalg.norm(values[0] - values[1], axis=1) / np.linalg.norm(values[1], axis=1)
    coarse, fine = VELOCITY_CELLS
    return f"From {coarse} to {fine} velocity cells, F changes by {change.mean():.2%} (at most {change.max():.2%}).\n"
