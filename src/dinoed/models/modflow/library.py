"""A live simulation in MODFLOW's library. It is only ever used in the child process."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import SolveError

_SOLUTION = 1  # the copy has no other
_OLDEST = (6, 5)  # before that, the packages kept their rates under other names
_TIGHT = 1e-8  # of a cell's usual thickness: the last change of head that the solver is asked for
_MORE_INNER = 10  # times the user's limit on the inner iterations, to get there


@cache
def _loaded(path: Path) -> Any:
    from xmipy import XmiWrapper

    try:
        library = XmiWrapper(path)
        version = library.get_version()
    except (OSError, AttributeError, ValueError) as error:
        raise SolveError(f"{path} cannot be loaded as MODFLOW's library ({error})") from error
    if tuple(int(part) for part in version.split(".")[:2]) < _OLDEST:
        raise SolveError(f"{path} is MODFLOW {version}, and {_OLDEST[0]}.{_OLDEST[1]} or later is needed")
    library.set_int("ISTDOUTTOFILE", 0)
    return library


class Live:
    """Its items are MODFLOW's own arrays, by address; ~ stands for the model. Writing to them changes the run."""

    def __init__(self, library: Any, model: str) -> None:
        self.library, self._model = library, model
        self._arrays: dict[str, Array] = {}
        first = int(self["~/MOFFSET"][0])
        self.cells = slice(first, first + int(self["~/DIS/NODES"][0]))  # the model's, among the solver's equations
        self.heads, self.status = self["SLN_1/X"], self["SLN_1/IACTIVE"]  # 0 is dry, and below that is held fixed
        self.thickness = float(np.median(self["~/DIS/TOP"] - self["~/DIS/BOT"]))

    def __getitem__(self, address: str) -> Array:
        if address not in self._arrays:
            self._arrays[address] = self.library.get_value_ptr(address.replace("~", self._model, 1))
        return self._arrays[address]

    def steps(self, count: int | None = None) -> Iterator[int]:
        """Go through so many time steps, or all."""
        for step in range(int(self["TDIS/NSTP"].sum()) if count is None else count):
            self.library.prepare_time_step(0.0)
            self._arrays.clear()  # a new stress period may have moved them
            yield step
            self.library.finalize_time_step()

    @contextmanager
    def solving(self, factors: dict[str, float]) -> Iterator[None]:
        """Around the iterations of a step, which see the arrays at these addresses multiplied by the factors."""
        self.library.prepare_solve(_SOLUTION)
        given = {address: self[address].copy() for address in factors}
        for address, factor in factors.items():
            self[address][:] *= factor
        try:
            yield
        finally:
            self.library.finalize_solve(_SOLUTION)  # which works out the flows
            for address, values in given.items():
                self[address][:] = values

    def iterate(self, most: int) -> int | None:
        """The number of outer iterations until they converge; None if so many are too few."""
        return next((count for count in range(1, most + 1) if self.library.solve(_SOLUTION)), None)

    @contextmanager
    def setting(self, values: dict[str, float]) -> Iterator[None]:
        given = {address: self[address][0] for address in values}
        for address, value in values.items():
            self[address][0] = value
        yield
        for address, value in given.items():
            self[address][0] = value

    def converge(self) -> None:
        """First by the user's tolerances, which decide whether the run fails, and which cells go dry on the way.

        The iterations that are left then remove the solver's own error, which a design would take for a signal.
        """
        most, tight = int(self["SLN_1/MXITER"][0]), _TIGHT * self.thickness
        used = self.iterate(most)
        if used is None or not np.isfinite(self.heads).all():
            raise SolveError(
                f"MODFLOW did not converge for stress period {self['TDIS/KPER'][0]} and time step "
                f"{self['TDIS/KSTP'][0]} in {most} outer iterations (OUTER_MAXIMUM)"
            )
        if self["SLN_1/DVCLOSE"][0] <= tight:
            return
        heads, status = self.heads.copy(), self.status.copy()
        inner = {"DVCLOSE": tight / 100, "ITER1": _MORE_INNER * self["SLN_1/IMSLINEAR/ITER1"][0]}
        with self.setting({"SLN_1/DVCLOSE": tight} | {f"SLN_1/IMSLINEAR/{key}": inner[key] for key in inner}):
            self.iterate(most - used)
        is_closer = abs(self["SLN_1/HNCG"][self["SLN_1/IOUTTOT_TIMESTEP"][0] - 1]) <= self["SLN_1/DVCLOSE"][0]
        if not is_closer:
            self.heads[:], self.status[:] = heads, status

    def package_cells(self, package: str) -> Indices:
        """The model's cell for each of its entries in this stress period; -1 for one that has none."""
        return self[f"~/{package}/NODELIST"][: self[f"~/{package}/NBOUND"][0]].clip(0) - 1

    def inflows(self, package: str) -> Array:
        """Into each cell of the model, as in its budget."""
        cells = self.package_cells(package)
        flows = self[f"~/{package}/SIMVALS"][: len(cells)]
        return np.bincount(cells + 1, flows, minlength=self.cells.stop - self.cells.start + 1)[1:]


class Rewindable(Live):
    """A simulation of one time step, which never ends that step, and so can solve it again and again."""

    def __init__(self, library: Any, model: str) -> None:
        super().__init__(library, model)
        library.prepare_time_step(0.0)
        self._start = self.heads.copy(), self.status.copy()
        for flag in ("KCHANGEPER", "KCHANGESTP", "NODEKCHANGE"):  # as TVK sets them, to have the conductances follow K
            self[f"~/NPF/{flag}"][:] = 1

    def steps(self, count: int | None = None) -> Iterator[int]:
        yield 0

    def rewind(self, conductivities: dict[str, Array]) -> None:
        self.library.working_directory = Path.cwd()
        self.heads[:], self.status[:] = self._start
        for name, given in {"K11": "K", "K22": "K22", "K33": "K33"}.items():
            self[f"~/NPF/{name}"][:] = conductivities.get(given, conductivities["K"])


def _initialised(path: Path) -> Any:
    library = _loaded(path)
    library.working_directory = Path.cwd()
    library.initialize()
    return library


@cache
def kept(path: Path, model: str) -> Rewindable:
    """The simulation in the working folder at the first call. This process can then start no other."""
    return Rewindable(_initialised(path), model)


@contextmanager
def started(path: Path, model: str) -> Iterator[Live]:
    """The simulation in the working folder."""
    library = _initialised(path)
    try:
        yield Live(library, model)
    finally:
        library.finalize()
