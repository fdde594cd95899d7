"""Training samples from a coarse model, corrected by the samples that the model itself has solved.

The coarse model is solved at their coordinates β too. Its error is fitted as F − G ≈ a + B β + C G, whose derivative
is J − J_G ≈ B + C J_G. Every Jacobian gives r equations per output, so a few pairs determine B and C. Where the
samples' Jacobians are the coarse model's too, only their values know the error, and it is fitted to those.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dinoed.arrays import digest
from dinoed.deferred import torch
from dinoed.errors import DinoedError
from dinoed.surrogate.bases.bases import InputBasis, OutputBasis
from dinoed.surrogate.networks.data import TrainingData, training_data
from dinoed.surrogate.samples.streams import Stream
from dinoed.surrogate.samples.workspace import Samples, Workspace

if TYPE_CHECKING:
    from torch import Tensor

_RIDGE = 1e-3  # of the mean eigenvalue
_RIDGES = np.logspace(-6, 3, 19)  # likewise, for a fit to values to choose from
_MOST_PAIRS = 256


@dataclass(frozen=True)
class Correction:
    offset: Tensor  # a, (s,)
    slope: Tensor  # B, (s, r)
    gain: Tensor  # I + C, (s, s)

    @classmethod
    def fit(cls, coarse: TrainingData, fine: TrainingData) -> Correction:
        """By least squares, on the same samples of both."""
        gaps, identity = fine.jacobians - coarse.jacobians, torch.eye(fine.outputs.shape[1])
        given, wanted = ((each - each.mean(0)).mT.flatten(0, 1).double() for each in (coarse.jacobians, gaps))
        normal = given.T @ given
        normal += (_RIDGE * normal.diagonal().mean() + 1e-300) * identity.double()
        gain = identity + torch.linalg.solve(normal, given.T @ wanted).T.float()
        slope = fine.jacobians.mean(0) - gain @ coarse.jacobians.mean(0)
        return cls((fine.outputs - coarse.outputs @ gain.T - fine.inputs @ slope.T).mean(0), slope, gain)

    @classmethod
    def fit_to_values(cls, coarse: TrainingData, fine: TrainingData) -> Correction:
        """There may be fewer samples than unknowns, so the ridge is the one that best predicts a sample left out."""
        parts = coarse.inputs.double(), coarse.outputs.double()
        given, gaps = torch.cat(parts, dim=1), (fine.outputs - coarse.outputs).double()
        sizes = torch.cat([part.var(0).sum().clamp_min(1e-30).expand(part.shape[1]) for part in parts])
        centred, centring = given - given.mean(0), torch.eye(len(given)).double() - 1 / len(given)
        gram = centred / sizes @ centred.T

        def weights(ridge: Tensor) -> Tensor:
            return torch.linalg.solve(gram + ridge * gram.diagonal().mean() * torch.eye(len(gram)), centring)

        def left_out_error(matrix: Tensor) -> float:
            return float((matrix @ gaps / matrix.diagonal()[:, None]).square().sum())

        fitted = gaps.T @ min(map(weights, _RIDGES), key=left_out_error) @ centred / sizes
        slope, change = fitted.float().split([part.shape[1] for part in parts], dim=1)
        return cls((gaps.mean(0) - fitted @ given.mean(0)).float(), slope, torch.eye(len(change)) + change)

    def applied_to(self, coarse: TrainingData) -> TrainingData:
        outputs = self.offset + coarse.inputs @ self.slope.T + coarse.outputs @ self.gain.T
        return TrainingData(coarse.inputs, outputs, self.slope + self.gain @ coarse.jacobians)


@dataclass(frozen=True)
class CoarseSamples:
    paired: Samples  # at the coordinates of the first training samples that solved
    further: Samples
    coarse_jacobians: bool  # whether the training samples have the coarse model's

    @classmethod
    def solve(cls, space: Workspace, basis: InputBasis, train: Samples) -> CoarseSamples:
        known, stream = train.first(_MOST_PAIRS).load("coordinates")["coordinates"], Stream("coarse", space.data.seed)
        drawn = np.array([stream.rng(index).standard_normal(basis.rank) for index in range(space.data.coarse)])
        return cls(
            space.coarse_samples(basis, known, train.store.folder.name),
            space.coarse_samples(basis, drawn.astype(np.float32), stream.key),
            train.coarse is not None,
        )

    @property
    def key(self) -> str:
        return digest(self.further.store.folder.name, self.further.count, *["by values"] * self.coarse_jacobians)

    @property
    def cost(self) -> dict[str, float]:
        both = self.paired, self.further
        return {"cpu_seconds": sum(each.cost[0] for each in both), "coarse_solves": sum(each.count for each in both)}

    def added_to(self, fine: TrainingData, outputs: OutputBasis) -> TrainingData:
        rank = fine.inputs.shape[1]
        failures = np.concatenate(
            [batch["failure"] for batch in self.paired.store.read(self.paired.count, ["failure"])]
        )
        solved = torch.tensor(np.flatnonzero(failures == ""))
        if len(solved) < 2:
            raise DinoedError("The coarse model solved fewer than two of the training samples. Raise data.train.")
        paired, further = (training_data(each.batches(), rank, outputs) for each in (self.paired, self.further))
        fit = Correction.fit_to_values if self.coarse_jacobians else Correction.fit
        correction = fit(paired, TrainingData(*(part[solved] for part in fine)))
        if self.coarse_jacobians:
            fine = fine._replace(jacobians=correction.applied_to(fine).jacobians)
        return TrainingData(*map(torch.cat, zip(fine, correction.applied_to(further), strict=True)))
