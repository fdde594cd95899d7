"""Bayesian optimal sensor placement with derivative-informed neural operators.

The names in `__all__` are the public Python interface (docs/python.md). Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dinoed.api import check, design, infer, load_problem, run, train
    from dinoed.criteria.base import Criterion
    from dinoed.criteria.cases import Cases, Update
    from dinoed.errors import DinoedError, SolveError
    from dinoed.geometry.mesh import Mesh
    from dinoed.physics.protocol import DenseSolution, ForwardModel, Solution
    from dinoed.priors.gaussian import GaussianPrior
    from dinoed.priors.matern import MaternPrior
    from dinoed.priors.protocol import Prior
    from dinoed.problems.problem import Problem
    from dinoed.sensing.forecasts import Forecast
    from dinoed.sensing.sensors import Sensors
    from dinoed.surrogate.checkpoint import Surrogate

__all__ = [
    "Cases",
    "Criterion",
    "DenseSolution",
    "DinoedError",
    "Forecast",
    "ForwardModel",
    "GaussianPrior",
    "MaternPrior",
    "Mesh",
    "Prior",
    "Problem",
    "Sensors",
    "Solution",
    "SolveError",
    "Surrogate",
    "Update",
    "check",
    "design",
    "infer",
    "load_problem",
    "run",
    "train",
]

# Imported on first use, so that `dinoed --help` and the sampling workers do not wait for torch.
_HOMES = {
    "Cases": "criteria.cases",
    "Criterion": "criteria.base",
    "DenseSolution": "physics.protocol",
    "DinoedError": "errors",
    "Forecast": "sensing.forecasts",
    "ForwardModel": "physics.protocol",
    "GaussianPrior": "priors.gaussian",
    "MaternPrior": "priors.matern",
    "Mesh": "geometry.mesh",
    "Prior": "priors.protocol",
    "Problem": "problems.problem",
    "Sensors": "sensing.sensors",
    "Solution": "physics.protocol",
    "SolveError": "errors",
    "Surrogate": "surrogate.checkpoint",
    "Update": "criteria.cases",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dinoed' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dinoed.{_HOMES.get(name, 'api')}"), name)
