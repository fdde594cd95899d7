"""Bayesian optimal sensor placement with derivative-informed neural operators.

The names in `__all__` are the public Python interface (docs/python.md). Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dinoed.api import check, design, infer, load_problem, train
    from dinoed.errors import DinoedError, SolveError
    from dinoed.geometry.mesh import Mesh
    from dinoed.physics.protocol import DenseSolution
    from dinoed.priors.gaussian import GaussianPrior
    from dinoed.priors.matern import MaternPrior
    from dinoed.problems.problem import Problem
    from dinoed.sensing.sensors import Sensors
    from dinoed.surrogate.checkpoint import Surrogate

__all__ = [
    "DenseSolution",
    "DinoedError",
    "GaussianPrior",
    "MaternPrior",
    "Mesh",
    "Problem",
    "Sensors",
    "SolveError",
    "Surrogate",
    "check",
    "design",
    "infer",
    "load_problem",
    "train",
]

# Imported on first use, so that `dinoed --help` and the sampling workers do not wait for torch.
_HOMES = {
    "DenseSolution": "physics.protocol",
    "DinoedError": "errors",
    "GaussianPrior": "priors.gaussian",
    "MaternPrior": "priors.matern",
    "Mesh": "geometry.mesh",
    "Problem": "problems.problem",
    "Sensors": "sensing.sensors",
    "SolveError": "errors",
    "Surrogate": "surrogate.checkpoint",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dinoed' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dinoed.{_HOMES.get(name, 'api')}"), name)
