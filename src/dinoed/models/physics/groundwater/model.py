"""Forward models of an aquifer, with or without a solute, for any readings."""

from functools import cached_property

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.models.physics.groundwater.exchange import TransportEquation
from dinoed.models.physics.groundwater.flow import Flow, FlowEquation
from dinoed.models.physics.groundwater.inputs import Aquifer, Solute
from dinoed.models.physics.groundwater.probes import OutputProbe
from dinoed.models.physics.groundwater.solution import GroundwaterSolution
from dinoed.models.physics.groundwater.step_choice import (
    LOOSEST,
    RESOLUTION,
    StepChoice,
    halve_steps,
    matching_tolerance,
)
from dinoed.models.physics.groundwater.timeline import EULER, STEADY, Timeline, graded_steps
from dinoed.models.physics.groundwater.transport import MovingPlume, SteadyPlume
from dinoed.models.physics.groundwater.unknowns import Unknowns
from dinoed.models.sensing.readings import Readings
from dinoed.schema import suggest

QUANTITIES = ("head", "concentration")
_SPREAD = 4  # a front keeps moving, so a solute takes at least this many times `resolution` steps


class Groundwater:
    """An aquifer and perhaps a solute. `model(readings)` makes a forward model; make this once and reuse it.

    `times` are the problem's own. They fix the steps, and make the transport transient in a steady flow.
    A solute's steps are halved until, at the `typical` m (the prior's mean), they err by less than `tolerance` of the
    source's concentration; by default, about as much as the mesh does. `resolution` sets their fineness instead, and
    `timeline` the very steps and their scheme. With `unknowns`, the parameter is m and then those scalars.
    """

    def __init__(
        self,
        aquifer: Aquifer,
        solute: Solute | None = None,
        times: Array | None = None,
        typical: Array | float = 0.0,
        tolerance: float | None = None,
        resolution: int | None = None,
        timeline: Timeline | None = None,
        unknowns: Unknowns | None = None,
    ) -> None:
        self.aquifer, self.unknowns = aquifer, unknowns
        self.flow = FlowEquation(aquifer, unknowns.aquifer if unknowns else None)
        self.transport = TransportEquation(self.flow, solute, unknowns.solute if unknowns else None) if solute else None
        self.times = None if times is None else np.unique(_checked_times(np.asarray(times, dtype=float)))
        self._typical = np.append(
            np.broadcast_to(typical, len(aquifer.mesh.points)), unknowns.typical if unknowns else ()
        )
        self._tolerance, self._resolution, self._timeline = tolerance, resolution, timeline

    def model(self, readings: Readings) -> "GroundwaterModel":
        """A reading with no quantity is a concentration if there is a solute, and otherwise a head."""
        sampled = self._are_concentrations(readings)
        solute_moves = self.transport is not None and (self.times is not None or readings.times is not None)
        timed = np.full(len(readings), True) if self.aquifer.storage is not None else sampled & solute_moves
        times = np.zeros(len(readings))
        if timed.any():
            if readings.times is None or np.isnan(readings.times[timed]).any():
                raise DinoedError("This model changes with time, so every reading needs a time. Give times.")
            times[timed] = _checked_times(readings.times[timed])
        if self.transport and not timed.any():
            _require_flow(self.solve_flow(None, self._typical))
        timeline = self._steps(times) if timed.any() else None
        return GroundwaterModel(self, readings.points, times, sampled, timeline)

    @cached_property
    def step_choice(self) -> StepChoice:
        """For the problem's own times."""
        return self._choose(np.empty(0) if self.times is None else self.times)

    @property
    def warnings(self) -> tuple[str, ...]:
        error = self.step_choice.error
        if error is None or error <= (self._tolerance or LOOSEST):
            return ()
        return (
            f"The time steps smear the solute's front by about {error:.1%} of the source's concentration, "
            "even at their greatest number. Ask for a shorter span of times, or for fewer changes of rate.",
        )

    def _are_concentrations(self, readings: Readings) -> Array:
        default = "concentration" if self.transport else "head"
        quantities = [quantity or default for quantity in readings.quantities or [default] * len(readings)]
        if unknown := sorted(set(quantities) - set(QUANTITIES)):
            advice = suggest(unknown[0], QUANTITIES)
            raise DinoedError(f"The quantity {unknown[0]!r} is unknown. Use head or concentration.{advice}")
        if "concentration" in quantities and not self.transport:
            raise DinoedError("A concentration is to be read, but there is no solute. Describe it under transport.")
        return np.array(quantities) == "concentration"

    def _steps(self, times: Array) -> Timeline:
        if self._timeline:
            return self._timeline
        if self.times is not None and self.times.any():
            return self._graded(self.times, times, self.step_choice.resolution)
        return self._graded(times, times, self._choose(np.unique(times)).resolution)

    def _graded(self, planned: Array, times: Array, resolution: int) -> Timeline:
        spread = _SPREAD if self.transport else 0
        changes = self.unknowns.aquifer.changes if self.unknowns else self.aquifer.changes
        return Timeline(graded_steps(changes, planned, times, resolution, spread))

    def solve_flow(self, timeline: Timeline | None, parameter: Array) -> Flow:
        """On these steps if the aquifer has storage."""
        return Flow(self.flow, STEADY if timeline is None or self.aquifer.storage is None else timeline, parameter)

    def _choose(self, times: Array) -> StepChoice:
        resolution, transport = self._resolution or RESOLUTION, self.transport
        if transport is None or not times.any():
            return StepChoice(resolution)
        flow = self.solve_flow(self._graded(times, times, resolution), self._typical)
        _require_flow(flow)
        if self._resolution or self._timeline:
            return StepChoice(resolution)

        source = transport.start.max()
        if transport.release:  # a leak's concentration is what it builds up
            sizes = self._graded(times, times, resolution).sizes
            source = MovingPlume(transport, flow, sizes).concentrations.max() or 1.0

        def trial(resolution: int) -> tuple[Array, int]:
            timeline = self._graded(times, times, resolution)
            plume = MovingPlume(transport, self.solve_flow(timeline, self._typical), timeline.sizes)
            fields = _linear(timeline).interpolation(times) @ plume.concentrations
            return fields / source, len(timeline.sizes)

        return halve_steps(trial, self._tolerance or matching_tolerance(transport, flow))


def _require_flow(flow: Flow) -> None:
    if np.ptp(flow.heads, axis=1).max() <= 1e-10 * np.abs(flow.heads).max():
        raise DinoedError(
            "There is transport but no flow: the head is the same everywhere, so concentrations say nothing about "
            "the conductivity. Give boundaries with different values, a source or a well."
        )


def _checked_times(times: Array) -> Array:
    outside = times[~(np.isfinite(times) & (times >= 0))]
    if len(outside):
        raise DinoedError(f"The time {outside[0]:g} is outside the simulation, which starts at 0. Count from there.")
    return times


def _linear(timeline: Timeline) -> Timeline:
    """Concentrations are known at the ends of steps, and straight lines between them keep their bounds."""
    return Timeline(timeline.sizes, EULER)


class GroundwaterModel:
    """A `ForwardModel`. The readings in the mask `sampled` are concentrations; with no `timeline` all is steady."""

    def __init__(
        self, site: Groundwater, points: Array, times: Array, sampled: Array, timeline: Timeline | None
    ) -> None:
        self.site, self.timeline = site, timeline
        places, place = np.unique(points, axis=0, return_inverse=True)
        space = site.aquifer.mesh.interpolation(places)[place.ravel()]

        def probe(mask: Array, steps: Timeline, free: Indices) -> OutputProbe:
            rows = np.flatnonzero(mask)
            return OutputProbe(rows, space[rows], steps.interpolation(times[rows]), free)

        steps = timeline or STEADY
        self._heads = probe(~sampled, STEADY if site.aquifer.storage is None else steps, site.flow.free)
        self._samples = None
        if site.transport and sampled.any():
            self._samples = probe(sampled, _linear(steps), site.transport.links.free)
        self._direct = np.zeros((len(points), 0))
        if unknowns := site.unknowns:
            self._direct = space @ unknowns.aquifer.lift.slopes
            if unknowns.solute:
                self._direct[sampled] = (space @ unknowns.solute.start.slopes)[sampled]

    def solve(self, parameter: Array) -> GroundwaterSolution:
        transport, timeline = self.site.transport, self.timeline
        with np.errstate(all="ignore"):
            flow = self.site.solve_flow(timeline, parameter)
            if transport is None or self._samples is None:
                return GroundwaterSolution(flow, self._heads, self._direct)
            plume = MovingPlume(transport, flow, timeline.sizes) if timeline else SteadyPlume(transport, flow)
        return GroundwaterSolution(flow, self._heads, self._direct, plume, self._samples)
