"""Bayesian optimal sensor placement with derivative-informed neural operators.

The names in `__all__` are the public Python interface (docs/reference/python.md). Every submodule is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dinoed.api import adopt, check, design, infer, load_problem, run, train
    from dinoed.errors import DinoedError, SolveError
    from dinoed.inference.criteria.base import Criterion
    from dinoed.inference.criteria.cases import Cases, Update
    from dinoed.models.dolfinx.spaces import dolfinx_mesh
    from dinoed.models.physics.protocol import DenseSolution, ForwardModel, Solution
    from dinoed.models.priors.gaussian import GaussianPrior
    from dinoed.models.priors.matern import MaternPrior
    from dinoed.models.priors.parameters import Parameters
    from dinoed.models.priors.protocol import Prior
    from dinoed.models.sensing.forecasts import Forecast
    from dinoed.models.sensing.sensors import Sensors
    from dinoed.numerics.geometry.mesh import Mesh
    from dinoed.placement.campaign.campaign import Campaign
    from dinoed.problems.problem import Problem
    from dinoed.progress import show_progress
    from dinoed.surrogate.checkpoint import Surrogate

__all__ = [
    "Campaign",
    "Cases",
    "Criterion",
    "DenseSolution",
    "DinoedError",
    "Forecast",
    "ForwardModel",
    "GaussianPrior",
    "MaternPrior",
    "Mesh",
    "Parameters",
    "Prior",
    "Problem",
    "Sensors",
    "Solution",
    "SolveError",
    "Surrogate",
    "Update",
    "adopt",
    "check",
    "design",
    "dolfinx_mesh",
    "infer",
    "load_problem",
    "run",
    "show_progress",
    "train",
]

# Imported on first use, so that `dinoed --help` and the sampling workers do not wait for torch.
_HOMES = {
    "Campaign": "placement.campaign.campaign",
    "Cases": "inference.criteria.cases",
    "Criterion": "inference.criteria.base",
    "DenseSolution": "models.physics.protocol",
    "DinoedError": "errors",
    "Forecast": "models.sensing.forecasts",
    "ForwardModel": "models.physics.protocol",
    "GaussianPrior": "models.priors.gaussian",
    "MaternPrior": "models.priors.matern",
    "Mesh": "numerics.geometry.mesh",
    "Parameters": "models.priors.parameters",
    "Prior": "models.priors.protocol",
    "Problem": "problems.problem",
    "Sensors": "models.sensing.sensors",
    "Solution": "models.physics.protocol",
    "SolveError": "errors",
    "Surrogate": "surrogate.checkpoint",
    "Update": "inference.criteria.cases",
    "dolfinx_mesh": "models.dolfinx.spaces",
    "show_progress": "progress",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'dinoed' has no attribute {name!r}")
    return getattr(importlib.import_module(f"dinoed.{_HOMES.get(name, 'api')}"), name)
