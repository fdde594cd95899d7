"""Goals over the posteriors of a design, alone or with each of several options added."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Array, Indices
from dinoed.inference.nested.clouds import Cloud, Clouds, effective_samples
from dinoed.inference.nested.draws import Outer, Units
from dinoed.inference.nested.goals import Goal, Weighed

_CHANNELS_AT_ONCE = 128


@dataclass(frozen=True, eq=False)
class Estimates:
    values: Array  # (goals, N, O, 2), as `Goal` describes them
    effective: Array  # (N, O): effective samples


def _option_misfits(units: Units, base: Indices, options: Indices, at_base: Tensor, at_options: Tensor) -> Tensor:
    """From residuals (…, k) and (…, O · p): minus the log-likelihood of each option given the base, (…, O)."""
    noise, residuals = units.noise, at_options.unflatten(-1, options.shape)
    if not noise.independent:
        explain, whiten = noise.conditional(base, options)
        explained = at_base @ units.tensor((whiten @ explain * noise.std[base]).reshape(options.size, len(base))).T
        own = torch.einsum("opq,...oq->...op", units.tensor(whiten * noise.std[options][:, None]), residuals)
        residuals = own - explained.unflatten(-1, options.shape)
    return 0.5 * residuals.square().sum(-1)


def _weighed(clouds: Clouds, cloud: Cloud, outer: Outer, base: Indices, options: Indices | None) -> Weighed:
    units, measured, own = clouds.units, clouds.units.channels.measured.readings, outer.data - outer.modelled
    surprise = clouds.log_evidence + units.misfits(own[:, measured], measured) - units.misfits(own[:, base], base)
    if options is None:
        return Weighed(cloud, outer, cloud.log_weights[:, None], cloud.own_log_weight[:, None], surprise[:, None])
    channels = np.concatenate([base, options.ravel()])
    residuals = outer.data[:, None, channels] - cloud.outputs(channels)
    misfits = _option_misfits(units, base, options, residuals[..., : len(base)], residuals[..., len(base) :])
    own_misfits = _option_misfits(units, base, options, own[:, base], own[:, options.ravel()])
    log_weights = (cloud.log_weights[..., None] - misfits).mT.contiguous()
    return Weighed(
        cloud, outer, log_weights, cloud.own_log_weight[:, None] - own_misfits, surprise[:, None] - own_misfits
    )


def estimate(
    clouds: Clouds, outer: Outer, goals: Sequence[Goal], base: Indices, options: Indices | None = None
) -> Estimates:
    """Of the design `base`, as one option; or of `base` with each row of `options` (O, p), by weighing its clouds."""
    count = 1 if options is None else len(options)
    values, effective = np.empty((len(goals), len(outer), count, 2)), np.empty((len(outer), count))
    groups = np.array_split(
        np.arange(count), 1 if options is None else min(count, -(-options.size // _CHANNELS_AT_ONCE))
    )
    for cloud in clouds.of(outer, base):
        for group in groups:
            weighed = _weighed(
                clouds, cloud, outer.take(cloud.which), base, None if options is None else options[group]
            )
            cells = np.ix_(cloud.which.numpy(), group)
            effective[cells] = effective_samples(weighed.log_weights).numpy()
            for table, goal in zip(values, goals, strict=True):
                table[cells] = goal.estimates(weighed).numpy()
    return Estimates(values, effective)
