"""What a simulation is like: its grid, its packages and its time steps. One run shows it, and the cache keeps it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError, SolveError
from dinoed.files.archive.npz import Archive, cached
from dinoed.models.modflow.inputs import SimulationInput
from dinoed.models.modflow.process import Child
from dinoed.models.modflow.survey import survey
from dinoed.models.sensing.listing import listed
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.progress import progress_bar
from dinoed.schema import suggest

_MAPPED = {
    "RIV": "river", "SFR": "stream", "LAK": "lake", "DRN": "drain", "GHB": "general head", "CHD": "fixed head",
    "WEL": "well", "MAW": "multi-aquifer well",
}  # fmt: skip
_ROUNDING = 1e-9  # of the simulation's length


def _read_grid(path: Path) -> tuple[dict[str, Array], int | None]:
    """From the binary grid file that MODFLOW wrote, in the coordinates of the map. With its number of columns."""
    from flopy.mf6.utils import MfGrdFile  # slow to import

    grid = MfGrdFile(str(path)).modelgrid
    most = max(map(len, polygons := [list(each) for each in grid.iverts]))
    is_active = np.ones(grid.nnodes, dtype=bool) if grid.idomain is None else grid.idomain.ravel() > 0
    arrays = {
        "vertices": np.asarray(grid.verts, dtype=float),
        "corners": np.array([each + each[-1:] * (most - len(each)) for each in polygons]),
        "centres": np.column_stack([np.ravel(grid.xcellcenters), np.ravel(grid.ycellcenters)]),
        "surfaces": np.vstack([grid.top.ravel(), grid.botm.reshape(grid.nlay, -1)]),
        "active": np.flatnonzero(is_active),
    }
    return arrays, int(grid.ncol) if grid.grid_type == "structured" else None


@dataclass(frozen=True, eq=False)
class Description:
    """The `arrays` are those of `survey`, and of the grid."""

    arrays: dict[str, Array]
    meta: dict[str, Any]

    @property
    def packages(self) -> dict[str, str]:
        return self.meta["packages"]

    def reached(self, package: str) -> Array:
        """A mask of the active cells that it has in any stress period."""
        return self.arrays["reached"][list(self.packages).index(package)]

    @cached_property
    def grid(self) -> CellGrid:
        boundaries = {
            (_MAPPED[kind], name): np.flatnonzero(self.reached(name))
            for name, kind in self.packages.items()
            if kind in _MAPPED
        }
        parts = {name: self.arrays[name] for name in ("vertices", "corners", "centres", "surfaces", "active")}
        return CellGrid(**parts, columns=self.meta["columns"], boundaries=boundaries)

    def package(self, given: str, key: str) -> str:
        """The one with this name; or else the only one of this type."""
        wanted = given.upper()
        of_type = [name for name, kind in self.packages.items() if wanted.removesuffix("6") in (kind, f"{kind}A")]
        if wanted in self.packages or len(of_type) == 1:
            return wanted if wanted in self.packages else of_type[0]
        if of_type:
            raise DinoedError(f"{key}: the model has several {wanted} packages. Name one of {listed(of_type)}.")
        known = listed(list(self.packages), 20) or "none"
        raise DinoedError(
            f"{key}: the model has no package {given!r}; it has: {known}.{suggest(wanted, self.packages)}"
        )

    @property
    def is_steady(self) -> bool:
        """Whether it has only one state."""
        return bool(self.arrays["steady"].all()) and len(self.arrays["period_ends"]) == 1

    def steps_at(self, times: Array, key: str) -> tuple[Indices, Array]:
        """The time step that holds each time, and the share of that step's change that has happened by then."""
        ends = self.arrays["ends"]
        starts, slack = np.append(0.0, ends[:-1]), _ROUNDING * ends[-1]
        if len(outside := times[(times < 0) | (times > ends[-1] + slack)]):
            raise DinoedError(
                f"{key}: the time {outside[0]:.10g} is outside the simulation, which runs from 0 to {ends[-1]:.10g}."
            )
        steps = np.searchsorted(ends + slack, times)
        is_whole = self.arrays["steady"][steps] | (times >= ends[steps] - slack)
        return steps, np.divide(times - starts[steps], (ends - starts)[steps], out=np.ones(len(times)), where=~is_whole)


def describe(simulation: SimulationInput, library: Path, child: Child, root: Path) -> Description:
    @progress_bar("running MODFLOW once")
    def compute() -> Archive:
        try:
            with child.on_a_copy(simulation) as (folder, in_child):
                arrays, meta = in_child(survey, library, simulation.model)
                grid, columns = _read_grid(folder / f"{simulation.grid}.grb")
        except SolveError as error:
            raise DinoedError(f"the simulation does not run as it is: {str(error).rstrip('.')}.") from error
        return Archive(arrays | grid, meta | {"columns": columns})

    return Description(*cached(root / "data" / "modflow" / f"{simulation.key}.npz", "field", compute))
