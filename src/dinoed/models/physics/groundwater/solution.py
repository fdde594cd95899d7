"""Heads and concentrations at one parameter, and the chain rule through flow and transport."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.groundwater.flow import Flow
from dinoed.models.physics.groundwater.probes import OutputProbe
from dinoed.models.physics.groundwater.transport import MovingPlume, SteadyPlume

_COLUMNS = 256  # directions per sweep through time, which bounds the memory


def _in_batches(sweep: Callable[[Array], Array], columns: Array) -> Array:
    batches = np.array_split(columns, max(1, -(-columns.shape[1] // _COLUMNS)), axis=1)
    return np.hstack([sweep(np.ascontiguousarray(batch, dtype=float)) for batch in batches])


def _run(sweep: Iterator[Array]) -> None:
    deque(sweep, maxlen=0)


class GroundwaterSolution:
    """A `Solution`. Tangents and adjoints hold a few levels at a time, however many steps there are.

    `direct` (d, k) is what the unknown scalars do to the readings through the nodes whose values they fix.
    """

    def __init__(
        self,
        flow: Flow,
        heads: OutputProbe,
        direct: Array,
        plume: SteadyPlume | MovingPlume | None = None,
        samples: OutputProbe | None = None,
    ) -> None:
        self.flow, self.plume = flow, plume
        self._heads, self._samples, self._direct = heads, samples, direct
        self.values = np.empty(len(heads.rows) + (len(samples.rows) if samples else 0))
        self.values[heads.rows] = heads.values(flow.heads)
        if plume and samples:
            self.values[samples.rows] = samples.values(plume.concentrations)

    def tangent(self, directions: Array) -> Array:
        return _in_batches(self._tangent, directions)

    def adjoint(self, weights: Array) -> Array:
        return _in_batches(self._adjoint, weights)

    def _tangent(self, directions: Array) -> Array:
        outputs = self._direct @ directions[self.flow.heads.shape[1] :]
        changes = self._heads.recording(self.flow.tangents(directions), outputs)
        if self.plume and self._samples:
            drives = (np.vstack([change, directions]) for change in self._step_means(changes))
            changes = self._samples.recording(self.plume.tangents(drives), outputs)
        _run(changes)
        return outputs

    def _adjoint(self, weights: Array) -> Array:
        gradient = np.vstack([np.zeros((self.flow.heads.shape[1], weights.shape[1])), self._direct.T @ weights])
        loads = self._heads.loads(weights)
        if self.plume and self._samples:
            on_drives = self.plume.adjoints(self._samples.loads(weights))
            loads = self._with_drives(loads, on_drives, gradient)
        self.flow.add_adjoint(loads, gradient)
        return gradient

    def _step_means(self, levels: Iterator[Array]) -> Iterator[Array]:
        """The head that drives the solute: the steady one, or each step's mean."""
        first, timeline = next(levels), self.flow.timeline
        if not len(timeline.sizes):
            yield first
        for _ in timeline.sizes:
            stages = itertools.islice(levels, timeline.scheme.stages)
            yield np.tensordot(timeline.scheme.weights, list(stages), axes=1)

    def _with_drives(self, loads: Iterator[Array], on_drives: Iterator[Array], gradient: Array) -> Iterator[Array]:
        """The transpose of making the drives: their head part joins the loads, and the rest the gradient."""
        timeline = self.flow.timeline
        weights = timeline.scheme.weights if len(timeline.sizes) else (1.0,)
        for on_drive in on_drives:
            on_head, on_parameter = np.split(on_drive, [len(self.flow.equation.free)])
            gradient += on_parameter
            for weight in reversed(weights):
                yield next(loads) + weight * on_head
        yield from loads
