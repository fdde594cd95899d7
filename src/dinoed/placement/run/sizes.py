"""The sizes of a round of training, and how the next follow from the last."""

import math
from dataclasses import dataclass, replace

from dinoed.placement.scoring.surrogate_errors import GOOD
from dinoed.problems.problem import Problem
from dinoed.surrogate.training.bases import stored_rank
from dinoed.surrogate.training.settings import TrainSettings

_WIDE_FROM = 3200  # steps; a wider network needs at least these to pay
_LARGEST = 512  # rank and width


@dataclass(frozen=True)
class Sizes:
    """A rank of None is as configured."""

    samples: int
    steps: int
    width: int
    input_rank: int | None = None
    output_rank: int | None = None

    def applied_to(self, settings: TrainSettings) -> TrainSettings:
        tree = settings.model_dump()
        tree["trainer"] |= {"steps": self.steps, "max_epochs": None}
        tree["network"]["width"] = self.width
        longer = max(self.steps / _WIDE_FROM, 1.0)  # at the first round's rate, long and wide ones blow up midway
        tree["trainer"]["learning_rate"] *= settings.network.width / self.width / longer**0.25
        for side, rank in {"input": self.input_rank, "output": self.output_rank}.items():
            tree["reducer"][side]["rank"] = tree["reducer"][side]["rank"] or rank
        return TrainSettings.parse(tree)


@dataclass(frozen=True)
class Findings:
    """Of a finished round. Errors are in noise standard deviations, at the worst reading that a design may use."""

    sizes: Sizes  # with the ranks that it came to
    error: float
    median_error: float  # of a sample, over those readings
    validation_error: float
    left_out: float  # by both bases, to first order
    left_out_of_outputs: float
    sample_seconds: float  # CPU time
    step_seconds: float
    out_of_samples: bool  # a dataset has no more


def _raised(rank: int | None, left_out: float, most: int) -> int | None:
    """Doubled, if the basis alone takes up half of the error that is allowed."""
    return rank if rank is None or left_out <= GOOD / 2 else max(rank, min(2 * rank, _LARGEST, most))


def grown(last: Findings, factor: int, problem: Problem, settings: TrainSettings) -> Sizes:
    """So many times the steps and the samples; but samples that cost more than the training only double."""
    old, reducer = last.sizes, settings.reducer
    steps, samples = old.steps * factor, old.samples * factor
    if samples * last.sample_seconds > 2 * steps * last.step_seconds:
        samples = 2 * old.samples
    sizes = replace(old, samples=old.samples if last.out_of_samples else samples, steps=steps)
    if reducer.input.kind in ("dis", "kle") and not reducer.input.rank:
        sizes = replace(sizes, input_rank=_raised(old.input_rank, last.left_out, len(problem.prior.mean)))
    if reducer.output.kind in ("dos", "pca") and not reducer.output.rank:
        most = min(problem.outputs, sizes.samples - 1) if reducer.output.kind == "pca" else problem.outputs
        sizes = replace(sizes, output_rank=_raised(old.output_rank, last.left_out_of_outputs, most))
    width = settings.network.width * (steps / _WIDE_FROM) ** 0.25
    if sizes.input_rank != old.input_rank:  # a narrower first layer would drop what the basis now keeps
        width = max(width, sizes.input_rank or 0)
    return replace(sizes, width=max(old.width, min(32 * math.ceil(width / 32), _LARGEST)))


def expected_cost(last: Findings, sizes: Sizes, held_out: int, workers: int) -> tuple[float, int]:
    """Seconds and solves, as the last round took them. A larger stored rank means solving every sample again."""
    old = last.sizes
    longer = stored_rank(sizes.input_rank) / stored_rank(old.input_rank)
    solves = sizes.samples + held_out if longer > 1 else sizes.samples - old.samples
    training = sizes.steps * last.step_seconds * (sizes.width / old.width) ** 2
    return solves * last.sample_seconds * longer / workers + training, solves
