"""The sizes of a round of training, and how the next follow from what held the last one back."""

import math
from dataclasses import dataclass, replace

from dinoed.placement.study.surrogate_errors import IN_DESIGN
from dinoed.problems.problem import Problem
from dinoed.surrogate.networks.settings import LossSettings, TrainerSettings
from dinoed.surrogate.training.bases import stored_rank
from dinoed.surrogate.training.settings import TrainSettings, training_threads

_OVERFIT = 1.2  # the validation error over the training error, from which more samples help
_WIDE_FROM = 3200  # steps; a wider network needs at least these to pay
_MOST_RANK, _MOST_WIDTH = 512, 512
_PLENTY = 4096  # samples, from which a step gains more from further samples than from further rows of each
_LARGE_BATCHES = {"batch_size": 128, "momentum": 0.95}
_FEW_PROBES = {"probes": 4, "shared_probes": False}
_ROWS_PER_SAMPLE = 3  # its forward pass and the fetching of its Jacobian cost as much as these many probes
_EFFICIENCY = 0.9  # of each core, where several work together
_STEP_OVERHEAD = 1.6e7  # the interpreter's part of a step, in weights × rows
_SCALES_TO = 2  # threads of training; more may help, but are not counted on
_USUAL = TrainerSettings().batch_size, TrainerSettings().momentum, LossSettings()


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
        if (
            self.samples >= _PLENTY
            and (settings.trainer.batch_size, settings.trainer.momentum, settings.loss) == _USUAL
        ):
            tree["trainer"] |= _LARGE_BATCHES
            tree["loss"] |= _FEW_PROBES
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
    overfit: float
    left_out: float  # by both bases, to first order
    left_out_of_outputs: float
    sample_seconds: float  # CPU time
    step_seconds: float
    out_of_samples: bool  # a dataset has no more


@dataclass(frozen=True)
class Outlay:
    """What a round is expected to cost."""

    seconds: float
    solves: int


def _multiple(count: float, of: int) -> int:
    return of * math.ceil(count / of)


def _raised(rank: int | None, left_out: float, most: int) -> int | None:
    """What a basis leaves out falls about as the square of its rank."""
    if rank is None or left_out <= IN_DESIGN:
        return rank
    return max(rank, min(_multiple(rank * min(math.sqrt(left_out / IN_DESIGN), 2.0), 32), _MOST_RANK, most))


def wanted_work(last: Findings) -> float:
    """How many times the last round's. Errors fall about as the square root of the work, at best."""
    return min(max((last.error / IN_DESIGN) ** 2, 4.0), 16.0)


def grown(last: Findings, work: float, problem: Problem, settings: TrainSettings) -> Sizes:
    """Samples grow with the steps, as far as they cost less than the training. If the network overfits, they double."""
    old, reducer = last.sizes, settings.reducer
    steps, samples = round(old.steps * work), old.samples
    affordable = steps * last.step_seconds / max(last.sample_seconds, 1e-9)
    wanted = max(affordable, 2 * samples) if last.overfit > _OVERFIT else affordable
    if wanted > samples and not last.out_of_samples:
        growth = 2 * work if samples < _PLENTY <= 2 * samples * work else work  # the batches grow there too
        samples = _multiple(min(samples * growth, wanted), 8)
    sizes = replace(old, samples=samples, steps=steps)
    if reducer.input.kind in ("dis", "kle") and not reducer.input.rank:
        sizes = replace(sizes, input_rank=_raised(old.input_rank, last.left_out, len(problem.prior.mean)))
    if reducer.output.kind in ("dos", "pca") and not reducer.output.rank:
        most = min(problem.outputs, samples - 1) if reducer.output.kind == "pca" else problem.outputs
        sizes = replace(sizes, output_rank=_raised(old.output_rank, last.left_out_of_outputs, most))
    width = settings.network.width * (steps / _WIDE_FROM) ** 0.25
    if sizes.input_rank != old.input_rank:  # a narrower first layer would drop what the basis now keeps
        width = max(width, sizes.input_rank or 0)
    return replace(sizes, width=max(old.width, min(_multiple(width, 32), _MOST_WIDTH)))


def _step_work(sizes: Sizes, settings: TrainSettings) -> float:
    """In proportion to the weights, and to the rows that pass through them."""
    applied = sizes.applied_to(settings)
    weights = sizes.width * (settings.network.depth * sizes.width + (sizes.input_rank or 0) + (sizes.output_rank or 0))
    rows = _ROWS_PER_SAMPLE + (applied.loss.probes or sizes.output_rank or 0)
    return _STEP_OVERHEAD + weights * applied.trainer.batch_size * rows


def _speed(workers: int) -> float:
    return max(1.0, _EFFICIENCY * workers)


def expected_cost(last: Findings, sizes: Sizes, held_out: int, settings: TrainSettings, workers: int) -> Outlay:
    """A larger stored rank means solving every sample again, and the `held_out` ones too."""
    old = last.sizes
    longer = stored_rank(sizes.input_rank) / stored_rank(old.input_rank)
    solves = sizes.samples + held_out if longer > 1 else sizes.samples - old.samples
    sampling = solves * last.sample_seconds * (1 + longer) / 2 / _speed(workers)  # only the Jacobian grows
    training = sizes.steps * last.step_seconds * _step_work(sizes, settings) / _step_work(old, settings)
    threads = min(training_threads(sizes.applied_to(settings)), _SCALES_TO)
    return Outlay(sampling + training / _speed(threads), solves)
