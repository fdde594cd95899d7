"""The Laplace posterior in sensor space: its criteria, variance and samples."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.evaluators import Evaluator
from dinoed.inference.map_point import MapPoints, find_map
from dinoed.priors.protocol import Prior
from dinoed.sensing.noise import Noise

CRITERIA = ("A", "A_trace", "D", "EIG")
TOLERANCE = 1e-4  # of reported MAP points, in posterior standard deviations


def solve_cases(
    evaluator: Evaluator,
    noise: Noise,
    designs: Indices,
    data: Array,
    tolerance: float = TOLERANCE,
    start: Tensor | None = None,
) -> Iterator[MapPoints]:
    """The MAP points of every design (D, k) for every row of data (N, d), in batches, design by design."""
    whiteners = evaluator.tensor(1.0 / noise.std[designs] if noise.matrix is None else noise.whitener(designs))
    sensors, measured = evaluator.tensor(designs), evaluator.tensor(data[:, designs].transpose(1, 0, 2)).flatten(0, 1)
    for cases in torch.arange(len(measured), device=sensors.device).split(-(-evaluator.batch_rows // designs.shape[1])):
        design, begin = cases // len(data), None if start is None else start[cases]
        yield find_map(evaluator, sensors[design], measured[cases], whiteners[design], tolerance, begin)


def criteria(evaluator: Evaluator, found: MapPoints, names: tuple[str, ...] = CRITERIA) -> dict[str, Array]:
    """Per case, from the eigenvalues λ of the Gram matrix G, without finding them. NaN where no solve succeeded.

    A = Σ λ/(1+λ), D = Σ log(1+λ), EIG = ½ (D − A + ‖x‖²), A_trace = tr((I+G)⁻¹ S W Sᵀ) with S = Γ^(-1/2) J C.
    """
    identity = torch.eye(found.gram.shape[1]).to(found.gram)
    root = torch.linalg.cholesky_ex(found.gram + identity)[0]
    values = {"D": 2 * root.diagonal(dim1=1, dim2=2).log().sum(1)}
    if names != ("D",):
        inverse = torch.cholesky_solve(identity, root)
        values["A"] = (inverse * found.gram).sum((1, 2))
        values["EIG"] = 0.5 * (values["D"] - values["A"] + found.norm_squared)
        if "A_trace" in names:
            values["A_trace"] = (inverse * (evaluator.weigh(found.spread) @ found.spread.mT)).sum((1, 2))
    solved = found.values.isfinite().all(1)
    return {name: torch.where(solved, values[name], torch.nan).double().cpu().numpy() for name in names}


def score(evaluator: Evaluator, noise: Noise, designs: Indices, data: Array, details: bool = False) -> dict[str, Array]:
    """The criteria, `converged` and `steps`, each (N, D); with `details`, also `eigenvalues`, `map` and `reduction`."""
    parts = []
    for found in solve_cases(evaluator, noise, designs, data):
        part = criteria(evaluator, found) | {
            name: getattr(found, name).cpu().numpy() for name in ("converged", "steps")
        }
        if details:
            posteriors = [Posterior.of_case(evaluator, found, case) for case in range(len(found.points))]
            part["eigenvalues"] = np.array([posterior.eigenvalues for posterior in posteriors])
            part["map"] = np.array([posterior.shift for posterior in posteriors])
            part["reduction"] = np.array([posterior.variance_reduction for posterior in posteriors])
        parts.append(part)
    whole = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: a.reshape(len(designs), len(data), *a.shape[1:]).swapaxes(0, 1) for name, a in whole.items()}


@dataclass(frozen=True, eq=False)
class Posterior:
    """N(prior mean + shift, C − Σ dᵢ dᵢᵀ / (1 + λᵢ)) as nodal fields, where dᵢ = √λᵢ wᵢ and wᵢᵀ C⁻¹ wᵢ = 1."""

    shift: Array  # (n,)
    eigenvalues: Array  # (k,), descending
    directions: Array  # (k, n)

    @classmethod
    def of_case(cls, evaluator: Evaluator, found: MapPoints, case: int) -> "Posterior":
        eigenvalues, rotation = torch.linalg.eigh(found.gram[case].nan_to_num())
        directions = evaluator.field(rotation.flip(1).T @ found.spread[case])
        return cls(evaluator.field(found.points[case]), eigenvalues.flip(0).clamp_min(0).cpu().numpy(), directions)

    @property
    def variance_reduction(self) -> Array:
        return (1 / (1 + self.eigenvalues)) @ self.directions**2

    def sample(self, prior: Prior, rng: np.random.Generator, count: int) -> Array:
        """Draws (count, n): prior draws, shrunk by (1 + λ)^(-1/2) along each informed direction."""
        draws, root = prior.fluctuations(rng, count).T, np.sqrt(1 + self.eigenvalues)
        along = draws @ prior.precision(self.directions.T)
        return prior.mean + self.shift + draws - (along / (root * (1 + root))) @ self.directions
