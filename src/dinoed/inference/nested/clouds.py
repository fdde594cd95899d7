"""Weighted samples of many posteriors at once: from a shared pool where that is enough, and else from proposals."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import torch
from torch import Tensor

from dinoed.arrays import Indices
from dinoed.inference.laplace.evaluators import SurrogateEvaluator
from dinoed.inference.nested.draws import Outer, Pool, Units
from dinoed.inference.nested.proposals import Ridge

KEPT = 256  # of the pool's draws, per posterior
THIN = 4.0  # effective samples, below which the pool has collapsed
_MISSED = 2.0  # nats
_FROM_PRIOR = 1 / 32  # of the proposals. It bounds the weight of an outer draw that the others would never reach
_POOL_AT_ONCE, _PROPOSED_AT_ONCE = 2**21, 4096


def effective_samples(log_weights: Tensor) -> Tensor:
    return 1 / log_weights.softmax(-1).square().sum(-1)


@dataclass(frozen=True, eq=False)
class Cloud:
    """K samples of the posterior of each of n outer draws. Each one's weights sum to an estimate of its evidence."""

    which: Tensor  # (n,): the outer draws
    log_weights: Tensor  # (n, K)
    own_log_weight: Tensor  # (n,): what the outer draw would weigh as one more sample
    count: int  # how many samples the weights stand for
    outputs: Callable[[Indices], Tensor]  # at these channels, (n, K, c)
    points: Callable[[], Tensor]  # (n, K, r)

    def take(self, some: Tensor) -> "Cloud":
        parts = self.which[some], self.log_weights[some], self.own_log_weight[some]
        return Cloud(*parts, self.count, lambda channels: self.outputs(channels)[some], lambda: self.points()[some])


@dataclass(frozen=True, eq=False)
class Clouds:
    """With no `evaluator`, or no `proposals` per posterior, there is only the pool."""

    units: Units
    pool: Pool
    evaluator: SurrogateEvaluator | None = None
    proposals: int = 0
    seed: int = 0

    def _priorities(self, count: int) -> Tensor:
        """(count, M). The same for every design. Each outer draw has a shifted copy, so each keeps other draws."""
        size = len(self.pool.points)
        uniform = np.random.default_rng([self.seed, 1]).random(size + count)
        return self.units.tensor(-np.log1p(-uniform)).unfold(0, size, 1)

    @cached_property
    def log_evidence(self) -> float:
        """Of the measurements so far."""
        return float(self.pool.given_measured(self.units).logsumexp(0))

    @property
    def effective_of_measured(self) -> float:
        """How many effective samples the pool has of the posterior of the measurements."""
        return float(effective_samples(self.pool.given_measured(self.units)))

    def _from_pool(self, outer: Outer, channels: Indices) -> Iterator[Cloud]:
        """Priority sampling keeps the heavy draws and a fair share of the light ones, each at most once."""
        pool, whitener, size = self.pool, self.units.whitener(channels), len(self.pool.points)
        signal, data = pool.outputs[:, channels] @ whitener.T, outer.data[:, channels] @ whitener.T
        constant, priorities = pool.log_weights - 0.5 * signal.square().sum(1), self._priorities(len(outer))
        own = -self.units.misfits((outer.data - outer.modelled)[:, channels], channels) - math.log(size)
        measured = self.units.channels.measured.readings  # a pool from their posterior has divided by their likelihood
        own += self.units.misfits((outer.data - outer.modelled)[:, measured], measured) + self.log_evidence
        for which in torch.arange(len(outer)).split(max(1, _POOL_AT_ONCE // size)):
            keys = torch.addmm(constant, data[which], signal.T).add_(priorities[which[0] : which[-1] + 1])
            if outer.in_pool:
                keys[torch.arange(len(which)), which] = -torch.inf
            keys, kept = keys.topk(min(KEPT + 1, size), dim=1)
            threshold, kept = keys[:, -1:] - 0.5 * data[which].square().sum(1, keepdim=True), kept[:, :-1]
            log_weights = pool.log_weights[kept] - 0.5 * (data[which, None] - signal[kept]).square().sum(2)
            yield self._of_pool(which, torch.maximum(log_weights, threshold), own[which], kept)

    def _of_pool(self, which: Tensor, log_weights: Tensor, own: Tensor, kept: Tensor) -> Cloud:
        pool = self.pool
        embed = torch.nn.functional.embedding

        def outputs(channels: Indices) -> Tensor:
            return embed(kept, pool.outputs[:, channels])

        return Cloud(which, log_weights, own, len(pool.points), outputs, cache(lambda: embed(kept, pool.points)))

    def _proposed(self, evaluator: SurrogateEvaluator, outer: Outer, which: Tensor, channels: Indices) -> Cloud:
        units, some = self.units, outer.take(which)
        ridge = Ridge.find(evaluator, units.noise, channels, units.unscaled(some.data))
        streams = [np.random.default_rng([self.seed, 2, int(at)]) for at in which]
        white = evaluator.tensor(
            np.array([rng.standard_normal((1 + self.proposals, evaluator.size)) for rng in streams])
        )
        kept = torch.tensor(np.array([rng.random(1 + self.proposals) < _FROM_PRIOR for rng in streams]))
        white[:, 0], kept[:, 0] = some.points.to(white), True  # the outer draw goes in front, to be weighed too
        points, log_ratio = ridge.propose(white, kept)
        log_ratio = -torch.logaddexp(math.log(1 - _FROM_PRIOR) - log_ratio, torch.tensor(math.log(_FROM_PRIOR)))

        def outputs(wanted: Indices) -> Tensor:
            values = evaluator.predict(points.flatten(0, 1), evaluator.tensor(wanted))
            return units.scaled(values, wanted).unflatten(0, points.shape[:2])

        misfits = units.misfits(some.data[:, None, channels] - outputs(channels), channels)
        log_weights = (units.tensor(log_ratio) - misfits - math.log(self.proposals)).nan_to_num(-1e30)
        drawn = units.tensor(points[:, 1:])
        return Cloud(
            which, log_weights[:, 1:], log_weights[:, 0], self.proposals, lambda c: outputs(c)[:, 1:], lambda: drawn
        )

    def collapsed_share(self, outer: Outer, channels: Indices) -> float:
        """Of the outer draws, those for which the pool is not enough."""
        sizes = torch.cat([effective_samples(cloud.log_weights) for cloud in self._from_pool(outer, channels)])
        return float((sizes < THIN).float().mean())

    def of(self, outer: Outer, channels: Indices) -> Iterator[Cloud]:
        """Posteriors given the data at these channels. A later cloud of the same outer draw is a better one."""
        evidence, thin = torch.empty(len(outer)), torch.zeros(len(outer), dtype=torch.bool)
        for cloud in self._from_pool(outer, channels):
            evidence[cloud.which] = cloud.log_weights.logsumexp(1).float()
            thin[cloud.which] = effective_samples(cloud.log_weights) < THIN
            yield cloud
        if self.evaluator is None or not self.proposals or not thin.any():
            return
        for which in thin.nonzero()[:, 0].split(max(1, _PROPOSED_AT_ONCE // self.proposals)):
            cloud = self._proposed(self.evaluator, outer, which, channels)
            # Both estimates of the evidence are unbiased, so one that is far lower has missed the posterior.
            reached = cloud.log_weights.logsumexp(1) > evidence[which] - _MISSED
            if reached.any():
                yield cloud.take(reached)
