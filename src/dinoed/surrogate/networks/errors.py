"""A network's errors on held-out samples: the paper's, and those in units of noise, which rank runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import Array
from dinoed.surrogate.networks.data import HeldOutData, Prediction, predict

if TYPE_CHECKING:
    from dinoed.surrogate.networks.network import Network

_TINY = 1e-300


def _norms(table: Array) -> Array:
    return np.linalg.norm(table.reshape(len(table), -1).astype(float), axis=1)


def _mean_ratio(error: Array, truth: Array) -> float:
    return float(np.mean(_norms(error) / np.maximum(_norms(truth), _TINY)))


def _ratio_of_means(error: Array, truth: Array) -> float:
    return float(_norms(error).mean() / max(_norms(truth).mean(), _TINY))


def value_gaps(prediction: Prediction, data: HeldOutData) -> Array:
    """F̂ − F, (count, d)."""
    return data.basis.mean + prediction.outputs @ data.basis.decoder.T - data.values


def weighted_error(gaps: Array, variation: Array, scale: Array) -> float:
    """Of F (count, d) or of J V (count, d, q), with each reading divided by its scale.

    It is a share of how much the readings vary, so no unit and no offset changes it.
    """
    scale = scale if gaps.ndim == 2 else scale[:, None]
    return _ratio_of_means(gaps / scale, variation / scale)


def relative_errors(prediction: Prediction, data: HeldOutData) -> dict[str, float]:
    """The weighted errors, and the paper's mean relative ones.

    `observable_error` is that of F at all readings, and `jacobian_error` that of the reduced Jacobian.
    `full_jacobian_error` is ‖(J − Ĵ) V‖ / ‖J V‖, which counts what both bases leave out.
    """
    basis, gaps, truth = data.basis, value_gaps(prediction, data), data.reduced.jacobians
    readings = gaps.shape[1] - data.forecasts
    of_values = {
        "observable_error": _mean_ratio(gaps[:, :readings], data.values[:, :readings]),
        "weighted_observable_error": weighted_error(gaps, data.values - basis.mean, basis.scale),
    }
    if not data.reduced.has_jacobians:
        return of_values
    slope_gaps = basis.decoder @ (prediction.jacobians @ data.directions) - data.slopes
    return of_values | {
        "jacobian_error": _mean_ratio(prediction.jacobians - truth, truth),
        "full_jacobian_error": _mean_ratio(slope_gaps[:, :readings], data.slopes[:, :readings]),
        "weighted_jacobian_error": weighted_error(slope_gaps, data.slopes, basis.scale),
    }


def network_errors(network: Network, data: HeldOutData) -> dict[str, float]:
    return relative_errors(predict(network, data.reduced.inputs), data)


def selection_error(errors: Mapping[str, float]) -> float:
    """The one number that ranks runs. It is comparable across loss weights, reducers and ranks."""
    return errors["weighted_observable_error"] + errors.get("weighted_jacobian_error", 0.0)


def noise_errors(gaps: Array, noise_std: Array) -> dict[str, float]:
    """From F̂ − F (count, d): the root mean square in noise standard deviations, over all readings and at the worst."""
    squares = np.mean((gaps[:, : len(noise_std)] / noise_std) ** 2, axis=0)
    return {
        "error_in_noise_std": float(np.sqrt(squares.mean())),
        "worst_error_in_noise_std": float(np.sqrt(squares.max())),
    }
