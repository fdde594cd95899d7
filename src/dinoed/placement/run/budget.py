"""The time and the solves that a `run` has left, and the largest round that fits into them."""

from dataclasses import dataclass, field

from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError
from dinoed.placement.run.settings import RunSettings
from dinoed.placement.run.sizes import Findings, Outlay, Sizes, expected_cost, grown, wanted_work
from dinoed.placement.study.settings import DesignSettings
from dinoed.placement.study.surrogate_errors import ELSEWHERE
from dinoed.surrogate.samples.workspace import Workspace
from dinoed.surrogate.training.settings import TrainSettings
from dinoed.surrogate.training.stages import require_room

_FOR_THE_DESIGN = 0.15  # of the time, until a design has been timed
_STEPS_PER_MAP = 6
_LEAST_WORK, _SHRINK = 1.5, 0.95
_LAST_ROUND = 4.0  # far from the goal, with no room for a later round this much larger, a round takes what there is


def design_solves(settings: DesignSettings) -> int:
    """About how many forward solves a design takes, if its checks are decided at once."""
    verified = (3 + settings.rivals) * settings.first_verified * _STEPS_PER_MAP if settings.verify else 0
    sampled = (
        settings.verify_draws if settings.verify and (settings.forecast or settings.estimator == "sampling") else 0
    )
    return settings.samples + max(settings.samples, settings.verify_samples) + verified + sampled


@dataclass
class Budget:
    settings: RunSettings
    design: Outlay  # what is kept back for the last design
    watch: Stopwatch = field(default_factory=Stopwatch)

    @classmethod
    def of(cls, space: Workspace, settings: RunSettings, design: DesignSettings) -> "Budget":
        reserve = Outlay(_FOR_THE_DESIGN * 60 * settings.minutes, design_solves(design))
        least = (
            settings.first_samples
            + min(settings.first_samples, space.data.basis)
            + space.data.validation
            + reserve.solves
        )
        if settings.solves and space.problem.make_model and settings.solves < least:
            raise DinoedError(
                f"run.solves={settings.solves} is too few: the first round and the checks of one design take about "
                f"{least:,}. Raise it, or lower run.first_samples, data.validation, design.samples and "
                "design.verify_samples."
            )
        return cls(settings, reserve)

    def _obstacle(
        self, space: Workspace, last: Findings, sizes: Sizes, training: TrainSettings, times: float = 1.0
    ) -> str | None:
        """What keeps `times` such rounds from running: minutes, solves or room."""
        held_out = space.data.validation + space.data.basis
        cost = expected_cost(last, sizes, held_out, training, space.workers.count)
        if self.watch.wall + times * cost.seconds + self.design.seconds > 60 * self.settings.minutes:
            return "minutes"
        if (
            self.settings.solves
            and space.tally.solves + times * cost.solves + self.design.solves > self.settings.solves
        ):
            return "solves"
        try:
            require_room(space.with_data(train=sizes.samples), sizes.applied_to(training))
        except DinoedError:
            return "room"
        return None

    def next_round(self, space: Workspace, last: Findings, training: TrainSettings) -> Sizes | str:
        """Its sizes, or what rules out even a small one."""
        work = wanted_work(last)
        wanted = grown(last, work, space.problem, training)
        if last.error > ELSEWHERE and self._obstacle(space, last, wanted, training, 1 + _LAST_ROUND):
            work *= _LAST_ROUND
        while True:
            sizes = grown(last, work, space.problem, training)
            if (obstacle := self._obstacle(space, last, sizes, training)) is None:
                return sizes
            work *= _SHRINK
            if work < _LEAST_WORK:
                return obstacle
