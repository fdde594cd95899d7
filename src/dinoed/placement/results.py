"""What a design study finds. `DesignResult.as_json` is the content of design.json, whose names these fields have."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.files.archive.results import plain


@dataclass(frozen=True)
class Estimate:
    value: float
    standard_error: float

    @classmethod
    def of(cls, values: Array) -> "Estimate":
        """The mean over samples. Samples whose PDE solve failed are NaN and left out."""
        values = values[np.isfinite(values)]
        error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
        return cls(float(values.mean()) if len(values) else np.nan, float(error))

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.standard_error * abs(factor))

    def plus(self, other: "Estimate") -> "Estimate":
        """Of two that are independent."""
        return Estimate(self.value + other.value, float(np.hypot(self.standard_error, other.standard_error)))


@dataclass(frozen=True)
class FirstSensors:
    """The design's first `sensors` new sensors."""

    sensors: int
    value: float
    standard_error: float
    variance_removed: float


@dataclass(frozen=True)
class Baseline:
    """`difference` is ours minus theirs, sample by sample, so its standard error is that of a paired test."""

    value: float
    standard_error: float
    difference: float
    difference_standard_error: float
    variance_removed: float
    tie: bool  # whether the difference is within its noise
    sensors: list[int] | None = None
    violations: list[str] | None = None  # of the user's own design
    count: int | None = None  # this and the rest are of the random designs
    best: float | None = None
    beaten: int | None = None
    values: list[float] | None = None

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.standard_error)

    @property
    def lead(self) -> Estimate:
        return Estimate(self.difference, self.difference_standard_error)


@dataclass(frozen=True)
class Alternative:
    """A candidate in place of a chosen sensor, and the share of the design's gain that is lost by that."""

    replaces: int
    sensor: int
    name: str
    loss: float
    tie: bool


@dataclass(frozen=True)
class InformationBounds:
    laplace: float
    laplace_standard_error: float
    lower: float
    lower_standard_error: float
    upper: float
    upper_standard_error: float
    effective_samples: float

    def caveat(self, after_measurements: bool) -> str | None:
        if after_measurements and self.effective_samples < 30:
            return "too few effective samples to be trusted"
        return "too far apart to say much" if self.upper - self.lower > max(1.0, 0.1 * self.lower) else None


@dataclass(frozen=True)
class Target:
    """Shares of the variance that there is with the installed sensors. `reached` is on fresh samples."""

    share: float
    reached: float
    standard_error: float
    variance_before: float


@dataclass(frozen=True)
class Headline:
    """The share of the variance that the new sensors remove, and that an even spread of as many does."""

    removed: float
    removed_by_spread: float | None  # None if the candidates have no coordinates
    evaluator: str
    estimator: str
    samples: int
    of: str = "field"  # what the variance is of: the field, the parameters, or a table's forecasts or readings


@dataclass(frozen=True)
class ForecastSpread:
    """Before is with the installed sensors, and after is expected with the new ones too."""

    prior_std: float
    std_before: float
    std_after: float
    variance_left: float
    standard_error: float  # of that share
    first_order_variance_left: float  # what one Jacobian promises for the same design
    estimator: str  # "sampling" or "first_order"
    exceeds: float | None = None
    doubt: str | None = None  # why the sampled figures cannot be trusted


@dataclass(frozen=True)
class Linearisation:
    """Gains in the criterion; for a variance, as shares of what there is."""

    promised: float  # by the Jacobian at the mean, for its own design
    delivered: Estimate  # by that design
    chosen: Estimate
    lead: Estimate  # of the chosen design, paired
    is_share: bool
    estimator: str
    promise_holds: bool
    design_holds: bool
    tie: bool


@dataclass(frozen=True)
class Trust:
    """In a nested Monte Carlo estimate. `effective_samples` is the median over its posteriors."""

    outer: int
    inner: int
    effective_samples: float
    doubt: str | None


@dataclass(frozen=True)
class SensorErrors:
    """The surrogate against the PDE, per candidate; for a series, at its worst channel."""

    samples: int
    error_in_noise_std: list[float]
    jacobian_error: list[float] | None  # relative to its Jacobian, or to that of the weakest chosen sensor if larger
    matters: list[int]  # the candidates whose error could have changed the result, the worst first
    good_enough: bool
    warning: str | None


@dataclass(frozen=True)
class Rival:
    """Another design by the PDE. `lead` is its score minus the returned design's."""

    kind: str  # a method, "own", "values", "swap", "laplace", or "search" for the design that was replaced
    sensors: list[int]
    pde: Estimate
    lead: Estimate
    tie: bool


@dataclass(frozen=True)
class Promise:
    """Shares of the variance. `removed` is the one that the user can get, and `estimate` says by which estimate."""

    removed: Estimate
    within: float  # how far it may be from the truth, at the error rate
    estimate: str  # "map" for the MAP point, "mean" for the posterior's mean, or "regression" on the model's runs
    laplace: float | None = None  # what Laplace's approximation claims,
    holds: bool = True  # and whether the two are shown to be close
    given_up: "Promise | None" = None  # Laplace's for its own design, where sampling has taken over
    unseen: float = 0.0  # the share that lies in a tail beyond all the truths
    overlooked: str | None = None  # says so, if Laplace's approximation cannot see what a better design would tell

    @property
    def failure(self) -> str | None:
        if self.holds or self.laplace is None:
            return self.overlooked
        verb = "does not hold" if abs(self.laplace - self.removed.value) > self.within else "could not be shown to hold"
        return (
            f"The Laplace approximation {verb} here: it claims to remove {self.laplace:.0%} of the variance, and the "
            f"errors against the truth show {max(self.removed.value, 0):.0%} ± {self.removed.standard_error:.0%}."
        )

    @property
    def warning(self) -> str | None:
        if self.holds:
            return None
        return (
            f"{self.failure} So the verdict covers only how designs rank under that approximation. To rank them by "
            "their true posteriors, use the criterion EIG, A_trace, A_goal or forecast with no design.estimator."
        )


@dataclass(frozen=True)
class Verification:
    samples: int  # on which the design was scored
    truths: int  # at which the model was run. What happens in under about 3 / truths of the prior goes unseen
    pde: Estimate
    surrogate: Estimate | None  # this and the next two are None with no surrogate
    difference: Estimate | None
    relative_error: float | None  # of the gain, sample by sample
    gain: Estimate  # by the PDE, over the installed sensors
    unconverged: int
    seconds_per_evaluation: float | None
    rivals: list[Rival]
    swaps: int  # that were screened
    lead_at_most: float  # by how much any of these may be better, as a share of the gain
    margin: float  # the lead that matters, in the same unit
    error_rate: float
    replaced: str | None  # says so, if a rival took the place of the search's design
    doubts: list[str]  # every check that failed

    NOT_CONFIRMED = "The model does not confirm this design."

    @property
    def confirmed(self) -> bool:
        return not self.doubts

    @property
    def warning(self) -> str | None:
        return None if self.confirmed else " ".join([self.NOT_CONFIRMED, *self.doubts])


@dataclass(frozen=True)
class Bound:
    """What no design at all can exceed, by the linearised criterion."""

    value: float  # like the design's own, with the installed sensors
    gap: float  # by how much it is above the chosen design, as a share of that design's gain


@dataclass(frozen=True)
class PosteriorCheck:
    """The surrogate, trained on the prior, at draws from the posterior. With no PDE only `warning` is known."""

    holds: bool | None
    warning: str | None
    error_in_noise_std: float | None = None
    jacobian_error: float | None = None


@dataclass(frozen=True)
class NextBatch:
    posterior: dict[str, Any]  # as in posterior.json
    surrogate: PosteriorCheck | None
    method: str = "laplace"  # of that posterior, or "particles"


@dataclass(frozen=True)
class Staging:
    """Whole campaigns against one design for the whole budget, on the same truths.

    Gains are shares of the variance, or else nats. They are what the errors against those truths show.
    """

    sizes: list[int]  # of the stages
    is_share: bool
    staged: Estimate
    at_once: Estimate
    worth: Estimate  # their paired difference
    tie: bool  # whether that is within its noise
    claimed: Estimate  # what the campaigns' own posteriors make of `staged`
    by_stage: list[Estimate]  # the gain so far
    at_once_sensors: list[int]
    campaigns: int
    draws: int  # that stand for every posterior, by their weights
    draws_by: str  # "surrogate" or "fem"
    effective_draws: float  # the median over the last posteriors
    doubt: str | None  # why those cannot be trusted

    ENOUGH = 256  # campaigns, before which their precision is not trusted, since rare truths decide a squared error


@dataclass(frozen=True)
class MapSolves:
    search: int
    total: int
    unconverged: int


@dataclass(frozen=True)
class Limits:
    forbidden: list[int]
    min_spacing: float
    max_cost: float | None


@dataclass(frozen=True)
class ReferenceSearch:
    """The same search by a PDE solver: its measured cost per evaluation, times their number."""

    seconds_per_evaluation: float
    measured_cases: int
    extrapolated_cpu_seconds: float
    speedup: float
    speedup_with_checks: float
    speedup_if_shortlisted_too: float
    break_even_evaluations: float | None
    extrapolated: bool = True


@dataclass(frozen=True)
class Speedup:
    stages: dict[str, dict[str, float]]
    offline_cpu_seconds: float
    total_cpu_seconds: float
    checks_cpu_seconds: float
    sweep_cpu_seconds: float
    own_solver: ReferenceSearch | None
    hippylib: ReferenceSearch | None


@dataclass(frozen=True)
class Assessment:
    """The design on fresh samples, beside others."""

    value: float
    standard_error: float
    scored_by: str  # "surrogate" or "fem"
    scored_samples: int
    criteria: dict[str, Estimate]
    gain: Estimate | None  # over the installed sensors, if there are any
    curve: list[FirstSensors]
    baselines: dict[str, Baseline]
    alternatives: list[Alternative]
    eig_bounds: dict[str, InformationBounds] | None

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.value, self.standard_error)


@dataclass(frozen=True)
class Round:
    """Of a `run`. Errors are on the validation samples, in noise standard deviations."""

    samples: int
    steps: int
    width: int
    input_rank: int
    output_rank: int
    error: float  # at the worst reading that a design may use
    median_error: float  # of a sample, over those readings
    validation_error: float  # relative, as in metrics.json
    seconds: float


@dataclass(frozen=True)
class Growth:
    """What a `run` did, and why it stopped. Work that came from the cache is not counted."""

    stopped_by: str  # confirmed, good_enough, minutes, solves, room or no_progress
    reason: str
    rounds: list[Round]
    seconds: float
    solves: int


@dataclass(frozen=True)
class DesignResult:
    problem: str
    sensors: list[int]
    names: list[str]
    coordinates: list[list[float]]
    times: list[float] | None  # with design.each_time
    installed: list[int]
    cost: float | None
    criterion: str
    method: str
    evaluator: str
    estimator: str
    forecast: str | None  # that the criterion is of
    headline: Headline
    promise: Promise
    forecasts: dict[str, ForecastSpread]
    parameters: dict[str, ForecastSpread]  # the named scalars
    linearisation: Linearisation | None
    sampling: Trust | None
    race_samples: int
    search_value: float | None
    evaluations: int
    seconds: float
    map_solves: MapSolves
    failed_solves: int
    assessment: Assessment
    constraints: Limits
    goal: dict[str, Any] | None
    target: Target | None
    next_batch: NextBatch | None
    surrogate_errors: SensorErrors | None
    verification: Verification | None
    speedup: Speedup
    warnings: list[str] = field(default_factory=list)
    run: Growth | None = None
    staging: Staging | None = None
    bound: Bound | None = None
    bound_under: str | None = None  # its approximation: "exact", "prior_mean" or "prior_samples"

    def as_json(self) -> dict[str, Any]:
        values = asdict(self)
        values |= values.pop("assessment")
        for name, row in values["baselines"].items():
            values["baselines"][name] = {key: entry for key, entry in row.items() if entry is not None}
        if check := self.verification:
            values["verification"] |= {
                "confirmed": check.confirmed,
                "agrees": check.confirmed,
                "warning": check.warning,
            }
        return plain(values)
