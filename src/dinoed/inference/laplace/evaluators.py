"""The one interface that inference sees: values and Jacobian rows at chosen sensors.

A point is m − mean for the PDE, and β for the surrogate, where the prior covariance C is the identity.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, even_slices
from dinoed.deferred import torch
from dinoed.errors import SolveError
from dinoed.models.physics.pde import ScalarPDE, Start
from dinoed.models.physics.protocol import ForwardModel, jacobian_rows
from dinoed.models.priors.protocol import Prior
from dinoed.resources import in_threads
from dinoed.surrogate.checkpoint import Surrogate
from dinoed.surrogate.samples.tally import Tally

if TYPE_CHECKING:
    from torch import Tensor

_NUMBERS_AT_ONCE = 4096  # in the Jacobians of a batch of the model's cases


class Evaluator(Protocol):
    size: int  # of a point
    batch_rows: int  # how many Jacobian rows to work on at once
    rounding: float  # the machine epsilon of its values
    thread_safe: bool

    def tensor(self, array: Array) -> Tensor:
        """An array on the evaluator's device, real numbers in its precision."""

    def linearise(self, points: Tensor, sensors: Tensor) -> tuple[Tensor, Tensor]:
        """F (B, k) and J (B, k, size) at points (B, size) and sensors (B, k). F is NaN where a solve fails."""

    def covariance(self, rows: Tensor) -> Tensor:
        """rows · C."""

    def weigh(self, rows: Tensor) -> Tensor:
        """rows · W, for the mass matrix W over which the variance is integrated."""

    def field(self, points: Tensor) -> Array:
        """Points (…, size) as nodal fields (…, n), without the prior's mean."""


class PDEEvaluator:
    """The model itself. Every solve goes on the `tally`, which may refuse it."""

    rounding, thread_safe = float(np.finfo(float).eps), False

    def __init__(
        self, model: ForwardModel, prior: Prior, weight: sparse.csr_array | None = None, tally: Tally | None = None
    ) -> None:
        self.model, self.prior, self.weight = model, prior, prior.mass if weight is None else weight
        self.size, self._tally = len(prior.mean), tally or Tally()
        # On all but tiny meshes cases go one by one, so that each state starts the next solve of its own case.
        self.batch_rows = max(1, _NUMBERS_AT_ONCE // self.size)
        self._start: Start | None = None

    def _at(self, parameter: Array, sensors: Array) -> tuple[Array, Array]:
        """F and J. The steps to a MAP point are short, so each state is a good start for the next."""
        self._tally.spend()
        if not isinstance(self.model, ScalarPDE):
            solution = self.model.solve(parameter)
            return solution.values[sensors], jacobian_rows(solution, sensors)
        state = self.model.solve(parameter, self._start)
        rows = jacobian_rows(state, sensors)
        self._start = state.as_start()
        return state.values[sensors], rows

    def tensor(self, array: Array) -> Tensor:
        return torch.tensor(array)

    def linearise(self, points: Tensor, sensors: Tensor) -> tuple[Tensor, Tensor]:
        values, rows = np.full(sensors.shape, np.nan), np.zeros((*sensors.shape, self.size))
        for case, (point, chosen) in enumerate(zip(points.numpy(), sensors.numpy(), strict=True)):
            try:
                values[case], rows[case] = self._at(self.prior.mean + point, chosen)
            except SolveError:
                continue  # the line search steps back from a NaN
        return torch.from_numpy(values), torch.from_numpy(rows)

    def covariance(self, rows: Tensor) -> Tensor:
        return torch.from_numpy(self.prior.covariance(rows.numpy().reshape(-1, self.size).T).T).reshape(rows.shape)

    def weigh(self, rows: Tensor) -> Tensor:
        return torch.from_numpy(rows.numpy().reshape(-1, self.size) @ self.weight).reshape(rows.shape)

    def field(self, points: Tensor) -> Array:
        return points.numpy()


class SurrogateEvaluator:
    """With `channels` (m, d), its outputs are those combinations of the readings.

    The default `dtype` is double precision. With `single`, the network runs in single precision, whatever that
    of the offsets and of the results.
    """

    def __init__(
        self,
        surrogate: Surrogate,
        weight: sparse.csr_array,
        dtype: torch.dtype | None = None,
        device: str = "cpu",
        channels: sparse.csr_array | None = None,
        single: bool = False,
    ) -> None:
        dtype = dtype or torch.float64
        self._dtype, self._device, self._basis = dtype, device, surrogate.input_basis.vectors
        self._inner = torch.float32 if single else dtype
        self.rounding = max(torch.finfo(self._inner).eps, surrogate.network.rounding)
        self.thread_safe = device == "cpu"
        network = copy.deepcopy(surrogate.network).to(device, dtype).requires_grad_(False)
        vectors, mean = surrogate.output_basis.decoder, surrogate.output_basis.mean
        if channels is not None:
            vectors, mean = channels @ vectors, channels @ mean
        decoder = self.tensor(vectors) * network.output_scale
        self._readout = (decoder @ network.head.weight).to(self._inner)  # (d, width): the head and the output basis
        self._offset = decoder @ network.head.bias + self.tensor(mean)
        self._network = network.to(self._inner)
        self._weight = self.tensor(self._basis.T @ (weight @ self._basis))
        self.size, self.batch_rows = surrogate.input_basis.rank, 20_000 if device == "cpu" else 1_000_000

    def tensor(self, array: Array) -> Tensor:
        return torch.tensor(array, device=self._device, dtype=self._dtype if array.dtype.kind == "f" else None)

    def predict(self, points: Tensor, sensors: Tensor) -> Tensor:
        """F (B, k) at the same sensors (k,) for every point."""
        return self._network.features(points.to(self._inner))[0] @ self._readout[sensors].T + self._offset[sensors]

    def linearise(self, points: Tensor, sensors: Tensor) -> tuple[Tensor, Tensor]:
        def of_cases(some: slice) -> tuple[Tensor, Tensor]:
            hidden, pullback = self._network.features(points[some].to(self._inner))
            readout = torch.nn.functional.embedding(sensors[some], self._readout)
            return (readout * hidden[:, None]).sum(2) + self._offset[sensors[some]], pullback(readout).to(self._dtype)

        chunks = even_slices(len(points), self.batch_rows // (20 * sensors.shape[1]))  # on a CPU, they fit the cache
        parts = in_threads(of_cases, chunks) if self.thread_safe else [of_cases(chunk) for chunk in chunks]
        values, rows = map(torch.cat, zip(*parts, strict=True))
        return values, rows

    def linearise_all(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """F (B, d) and J (B, d, size) at every candidate, from the narrower of the two sides of the readout."""
        count, width = self._readout.shape
        if count <= width:
            return self.linearise(points, torch.arange(count, device=self._device).expand(len(points), -1))
        hidden, pullback = self._network.features(points.to(self._inner))
        rows = self._readout @ pullback(torch.eye(width).to(hidden))
        return hidden @ self._readout.T + self._offset, rows.to(self._dtype)

    def covariance(self, rows: Tensor) -> Tensor:
        return rows

    def weigh(self, rows: Tensor) -> Tensor:
        return rows @ self._weight

    def field(self, points: Tensor) -> Array:
        return points.cpu().numpy() @ self._basis.T
