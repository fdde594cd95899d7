"""What a few noisy readings tell, by quadrature over all the data that they can give.

Weighted draws are spread over a grid in the space of the data, whose spacing is the noise's standard deviation, and
are blurred by the noise. That gives the density of the data and the posterior means at every node at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, special

SPLINE_VARIANCE = 0.25  # a quadratic spline adds this much, wherever a draw lies between the nodes
REACH = 4  # of the blur, in nodes
NEGLIGIBLE = 5e-5  # the share of probability and variance that may lie beyond each end of the grid


class Worth(NamedTuple):
    """What a design adds to the sensors that are already there."""

    information: float  # in nats
    removed: float  # as a share of the variance


class _Axis(NamedTuple):
    """One sensor's side of the grid, with each draw's three nearest nodes and its shares in them."""

    length: int
    nodes: np.ndarray  # (3, draws)
    shares: np.ndarray


def _axis(signal: np.ndarray, importance: np.ndarray) -> _Axis:
    order = np.argsort(signal)
    low, high = signal[order[np.searchsorted(importance[order].cumsum(), [NEGLIGIBLE, 1 - NEGLIGIBLE])]]
    position = signal.clip(low, high) - low + REACH + 1
    nearest = np.rint(position).astype(np.int32)
    off = position - nearest
    shares = np.stack([(0.5 - off) ** 2 / 2, 0.75 - off**2, (0.5 + off) ** 2 / 2])
    return _Axis(int(nearest.max()) + REACH + 2, np.stack([nearest - 1, nearest, nearest + 1]), shares)


class Quadrature:
    """The worth of designs of up to three sensors, under a belief that is given as weighted draws.

    `signals` (draws, candidates) are in standard deviations of the noise. The variances of the `targets` (draws, any)
    are added.
    """

    def __init__(self, signals: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> None:
        weights = weights / weights.sum()
        targets = targets - weights @ targets
        targets = targets / np.sqrt(weights @ (targets**2).sum(axis=1))
        self._moments = weights[:, None] * np.column_stack([np.ones(len(weights)), targets])
        importance = weights * (1 + (targets**2).sum(axis=1)) / 2
        self._axes = [_axis(signal, importance) for signal in signals.T]

    def _on_grid(self, axes: list[_Axis]) -> np.ndarray:
        """Return the draws' probability and first moments, by node."""
        count, lengths = len(self._moments), [axis.length for axis in axes]
        nodes, shares = axes[0].nodes, axes[0].shares
        for axis in axes[1:]:
            nodes = (nodes[:, None] * axis.length + axis.nodes).reshape(-1, count)
            shares = (shares[:, None] * axis.shares).reshape(-1, count)
        draws = np.tile(np.arange(count, dtype=np.int32), len(nodes))
        spreading = sparse.coo_array((shares.ravel(), (nodes.ravel(), draws)), shape=(np.prod(lengths), count))
        return (spreading @ self._moments).reshape(*lengths, -1)

    def worth(self, design: tuple[int, ...]) -> Worth:
        grid = self._on_grid([self._axes[sensor] for sensor in design])
        blur = [(1 - SPLINE_VARIANCE) ** 0.5] * len(design) + [0]
        blurred = ndimage.gaussian_filter(grid, blur, mode="constant", radius=REACH).reshape(-1, grid.shape[-1])
        reached = blurred[blurred[:, 0] > 0]
        density, moments = reached[:, 0], reached[:, 1:]
        information = special.entr(density).sum() - len(design) * np.log(2 * np.pi * np.e) / 2
        return Worth(float(information), float(((moments**2).sum(axis=1) / density).sum()))
