"""The benchmark of Aristoff and Bangerth (SIAM Review 65(4), 2023), whose posterior is far from Gaussian.

−∇·(a∇u) = 10 on the unit square and u = 0 on its boundary, with bilinear elements on 32 × 32 squares.
a is θₖ on block k = ix + 8 iy of an 8 × 8 grid. The parameter is ln θ, and each θₖ is a forecast.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

import dinoed

CELLS, BLOCKS, SOURCE, NOISE = 32, 8, 10.0, 0.05
SIDE = CELLS - 1  # unknowns per row
UNKNOWNS, BAND = SIDE**2, SIDE + 2
CORNERS = [(0, 0), (1, 0), (1, 1), (0, 1)]
STIFFNESS = np.array([[4, -1, -2, -1], [-1, 4, -1, -2], [-2, -1, 4, -1], [-1, -2, -1, 4]]) / 6  # of one square


def stiffness_entries() -> tuple[np.ndarray, ...]:
    """The row, column, block and value of every square's entries between interior nodes."""
    numbers = np.pad(np.arange(UNKNOWNS).reshape(SIDE, SIDE), 1, constant_values=-1)
    y, x = np.divmod(np.arange(CELLS**2), CELLS)
    nodes = np.stack([numbers[y + up, x + right] for right, up in CORNERS], axis=1)
    blocks = x * BLOCKS // CELLS + BLOCKS * (y * BLOCKS // CELLS)
    entries = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :], blocks[:, None, None], STIFFNESS)
    inside = (entries[0] >= 0) & (entries[1] >= 0)
    return tuple(part[inside] for part in entries)


def interpolation(points: np.ndarray) -> sparse.csr_array:
    hats = np.maximum(0.0, 1 - np.abs(CELLS * points[:, :, None] - np.arange(1, CELLS)))
    return sparse.csr_array((hats[:, 1, :, None] * hats[:, 0, None, :]).reshape(len(points), UNKNOWNS))


class Blocks:
    """A(θ) = Σ θₖ Aₖ is banded, and one Cholesky factorisation serves the state and its derivatives."""

    def __init__(self, points: np.ndarray) -> None:
        rows, columns, blocks, values = stiffness_entries()
        lower = rows >= columns
        self.slots, slot = np.unique((rows - columns + BAND * columns)[lower], return_inverse=True)  # in the band
        self.assembly = sparse.csr_array((values[lower], (slot, blocks[lower])))

        # The vectors Aₖ u, end to end: each is zero outside its block's nodes.
        pairs, pair = np.unique(blocks * UNKNOWNS + rows, return_inverse=True)
        self.block_of, self.node_of = np.divmod(pairs, UNKNOWNS)
        self.fluxes = sparse.csr_array((values, (pair, columns)))
        self.first_pairs = np.searchsorted(self.block_of, np.arange(BLOCKS**2))

        self.observation = interpolation(points)
        self.injection = self.observation.T.tocsr()
        self.load = np.full(UNKNOWNS, SOURCE / CELLS**2)

    def solve(self, parameter: np.ndarray) -> "Solution":
        return Solution(self, np.exp(parameter))


class Solution:
    def __init__(self, model: Blocks, theta: np.ndarray) -> None:
        band = np.zeros(BAND * UNKNOWNS)
        band[model.slots] = model.assembly @ theta
        self.factor, failed = lapack.dpbtrf(band.reshape(UNKNOWNS, BAND).T, lower=True, overwrite_ab=True)
        if failed:
            raise dinoed.SolveError("the matrix is not positive definite")
        state = self.inverse(model.load)
        self.model, self.theta = model, theta
        self.fluxes = theta[model.block_of] * (model.fluxes @ state)  # ∂(A u)/∂ ln θ
        self.values = np.concatenate([model.observation @ state, theta])

    def inverse(self, loads: np.ndarray) -> np.ndarray:
        return lapack.dpbtrs(self.factor, loads, lower=True)[0]

    def tangent(self, directions: np.ndarray) -> np.ndarray:
        model = self.model
        loads = sparse.csr_array((self.fluxes, (model.node_of, model.block_of))) @ directions
        return np.vstack([-(model.observation @ self.inverse(loads)), self.theta[:, None] * directions])

    def adjoint(self, weights: np.ndarray) -> np.ndarray:
        model, count = self.model, len(self.theta)
        adjoint = self.inverse(model.injection @ weights[:-count])
        through_state = np.add.reduceat(self.fluxes[:, None] * adjoint[model.node_of], model.first_pairs)
        return self.theta[:, None] * weights[-count:] - through_state


def build() -> dinoed.Problem:
    points = np.array([(i / 14, j / 14) for i in range(1, 14) for j in range(1, 14)])
    # The benchmark's density exp(−ln²θ / 8) is one over θ. Over ln θ, that is a Gaussian with mean 4.
    prior = dinoed.GaussianPrior(np.full(BLOCKS**2, 4.0), np.full(BLOCKS**2, 2.0**2))
    sensors = dinoed.Sensors(points, noise=np.full(len(points), NOISE))
    return dinoed.Problem.from_model(Blocks(points), prior, sensors, forecasts=[f"theta_{k}" for k in range(BLOCKS**2)])
