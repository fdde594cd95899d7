"""Where a surrogate's outputs are read, and the matrices that read them at other places."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.archive.npz import Archive
from dinoed.models.physics.coarse import evaluation
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.problems.problem import Problem
from dinoed.problems.state import State

_ANYWHERE = "Only a surrogate that was trained with data.outputs=field can be read at any point."


@dataclass(frozen=True, eq=False)
class Scope:
    """The candidates that a surrogate was trained for. Those of a field are the nodes, once for each quantity."""

    candidates: Sensors  # their points and layers, and their quantities if there is a choice
    owner: Indices  # the candidate of each reading
    quantities: tuple[str, ...]  # the default first; empty if there is no choice
    state: State | None
    is_field: bool

    @classmethod
    def of(cls, problem: Problem) -> Self:
        quantities, own = problem.quantities if len(problem.quantities) > 1 else (), problem.candidates
        candidates = Sensors(own.points, quantities=own.quantities if quantities else None, layers=own.layers)
        return cls(candidates, problem.readings.owner, quantities, problem.state, problem.field_of is not None)

    def _asked(self, places: Sensors) -> Sensors:
        """With the quantity of each place where there is a choice, and with none otherwise."""
        quantities = places.quantities or self.quantities[:1] * len(places) if self.quantities else None
        if unknown := sorted(set(quantities or ()) - set(self.quantities)):
            raise DinoedError(f"The surrogate knows {' and '.join(self.quantities)}, but no {unknown[0]}.")
        layers = None if self.candidates.layers is None else places.layers
        return Sensors(places.points, places.names, origins=places.origins, quantities=quantities, layers=layers)

    def _matched(self, places: Sensors) -> Indices:
        """Candidates that share a place read the same there only if they read a state."""
        matched = self.candidates.match(places, _ANYWHERE)
        shared = [] if self.state else [each for group in self.candidates.repeats() for each in group]
        if len(unclear := np.flatnonzero(np.isin(matched, shared))):
            raise DinoedError(
                f"Several candidates are at {places.place(unclear[0])}, so a place does not say which is meant. "
                "Take all the readings, and pick from those."
            )
        return matched

    def readout(self, places: Sensors, may_stick_out: bool = False) -> sparse.csr_array:
        """The matrix that takes the surrogate's readings to those at these places, each with its whole series.

        With `may_stick_out`, a place outside a field's mesh takes the nearest node's value.
        """
        places = self._asked(places)
        if not (self.is_field and self.state):
            rows = [np.flatnonzero(self.owner == each) for each in self._matched(places)]
            return sparse.eye_array(len(self.owner), format="csr")[np.concatenate(rows)]
        mesh = self.state.mesh
        if not may_stick_out:
            places.require_inside(mesh)
        between = sparse.coo_array(evaluation(mesh, places.points))
        block = np.array([self.quantities.index(each) for each in places.quantities or ()] or [0] * len(places))
        columns = between.col + len(mesh.points) * block[between.row]
        return sparse.csr_array((between.data, (between.row, columns)), shape=(len(places), len(self.owner)))

    def stored(self) -> Archive:
        arrays: dict[str, Array] = {"points": self.candidates.points, "owner": self.owner}
        meta: dict[str, Any] = {"quantities": self.quantities, "is_field": self.is_field, "state": None}
        if self.candidates.quantities:
            arrays["reads"] = np.array([self.quantities.index(each) for each in self.candidates.quantities], np.int8)
        if self.candidates.layers is not None:
            arrays["layers"] = self.candidates.layers
        if state := self.state:
            arrays |= {"nodes": state.mesh.points, "cells": state.mesh.cells.astype(np.int32)}
            meta["state"] = {"physics": state.physics, "equation": state.equation}
        return Archive(arrays, meta)

    @classmethod
    def restored(cls, arrays: dict[str, Array], meta: dict[str, Any]) -> Self:
        quantities = tuple(meta["quantities"])
        reads = tuple(quantities[each] for each in arrays["reads"]) if "reads" in arrays else None
        state = meta["state"] and State(Mesh(arrays["nodes"], arrays["cells"].astype(np.intp)), **meta["state"])
        candidates = Sensors(arrays["points"], quantities=reads, layers=arrays.get("layers"))
        return cls(candidates, arrays["owner"], quantities, state, meta["is_field"])
