"""What describes an aquifer and a solute in it. Use any consistent units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.models.physics.pde import Forcing
from dinoed.numerics.geometry.mesh import Mesh


def _require_positive(name: str, values: object, or_zero: bool = False) -> None:
    numbers = np.asarray(values, dtype=float)
    allowed = numbers >= 0 if or_zero else numbers > 0
    if not (allowed & np.isfinite(numbers)).all():
        raise DinoedError(f"The {name} must be finite and {'0 or more' if or_zero else 'above 0'}.")


@dataclass(frozen=True, eq=False)
class Well:
    """A point source; pumping is negative. `rate` is a number, or rows (from this time on, this rate).

    A well is idle before its first row, and a plain number starts at time 0.
    """

    at: Sequence[float] | Array
    rate: float | Sequence[Sequence[float]] | Array

    def __post_init__(self) -> None:
        schedule = self.schedule
        well = f"The schedule of the point source at {np.asarray(self.at).tolist()}"
        if schedule.shape[1:] != (2,) or not len(schedule) or not np.isfinite(schedule).all():
            raise DinoedError(f"{well} must be a list of [time, rate], in finite numbers.")
        backwards = np.flatnonzero(np.diff(schedule[:, 0]) <= 0)
        if len(backwards):
            first, second = schedule[backwards[0] : backwards[0] + 2, 0]
            raise DinoedError(f"{well} goes backwards: {second:g} follows {first:g}. Give rising times, each once.")

    @property
    def schedule(self) -> Array:
        return np.array([[0.0, self.rate]] if np.isscalar(self.rate) else self.rate, dtype=float)

    @property
    def changes(self) -> Array:
        """The times after 0 at which the rate changes."""
        times, rates = self.schedule.T
        return times[(times > 0) & (np.diff(rates, prepend=0.0) != 0)]


@dataclass(frozen=True, eq=False)
class Aquifer:
    """S ∂h/∂t − ∇·(k eᵐ ∇h) = f. The `conductivity` k and the `storage` S are one number, or one per cell.

    `forcing` holds boundaries and recharge, but not the `wells`. Without `storage` the flow is steady. The `initial`
    head is a number, or the steady state with the wells at their rates before time 0.
    """

    mesh: Mesh
    forcing: Forcing
    conductivity: Array | float = 1.0
    wells: Sequence[Well] = ()
    storage: Array | float | None = None
    initial: float | Literal["steady"] = "steady"

    def __post_init__(self) -> None:
        _require_positive("conductivity", self.conductivity)
        if self.storage is not None:
            _require_positive("storage", self.storage)
        elif self.initial != "steady":
            raise DinoedError("An initial head needs transient flow. Give storage, or leave out initial.")
        elif len(self.changes):
            raise DinoedError("A pumping schedule needs transient flow. Give storage, or one constant rate.")
        exchanges = self.forcing.exchange is not None and self.forcing.exchange.nnz > 0
        if self.initial == "steady" and not len(self.forcing.fixed) and not exchanges:
            raise DinoedError(
                "No boundary has a value, so there is no unique steady state. "
                "Give one under boundaries, or give storage and a number for initial."
            )

    @property
    def changes(self) -> Array:
        """The times after 0 at which any rate changes."""
        return np.unique([time for well in self.wells for time in well.changes])

    @property
    def lift(self) -> Array:
        """The fixed heads on their nodes, and 0 on the others."""
        lift = np.zeros(len(self.mesh.points))
        lift[self.forcing.fixed] = self.forcing.fixed_values
        return lift

    @property
    def rates(self) -> Array:
        """Well by well: 0 for while it is idle, and then the rates of its schedule."""
        return np.array([rate for well in self.wells for rate in (0.0, *well.schedule[:, 1])])

    def running(self, time: float) -> Indices:
        """Where in `rates` each well is just before this time; in steady flow, at its only rate."""
        places, first = [], 0
        for times in (well.schedule[:, 0] for well in self.wells):
            places.append(first + np.searchsorted(times, np.inf if self.storage is None else time))
            first += 1 + len(times)
        return np.array(places, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Leak:
    """Solute without water: the mass per time `rate` from `start` on, in a bell of standard deviation `radius`."""

    at: Sequence[float] | Array
    radius: float
    rate: float
    start: float = 0.0


@dataclass(frozen=True, eq=False)
class Solute:
    """φ ∂c/∂t + ∇·(q c − φD ∇c) + φλ c = sources, with φD = (α_T |q| + φ D₀) I + (α_L − α_T) q qᵀ / |q|.

    The nodes `held` stay at `concentration` (one number, or one each); elsewhere the water is clean at time 0.
    The `porosity` φ is one number, or one per cell. `dispersivity` is (α_L, α_T), `diffusion` D₀ and `decay` λ.
    The `leaks` are the sources.
    """

    held: Indices
    concentration: Array | float = 1.0
    porosity: Array | float = 1.0
    dispersivity: tuple[float, float] = (0.0, 0.0)
    diffusion: float = 0.0
    decay: float = 0.0
    leaks: Sequence[Leak] = ()

    def __post_init__(self) -> None:
        _require_positive("porosity", self.porosity)
        for name in ("concentration", "dispersivity", "diffusion", "decay"):
            _require_positive(name, getattr(self, name), or_zero=True)
        _require_positive("radius of a leak", [leak.radius for leak in self.leaks])
        if self.leaks:
            return
        if not len(self.held):
            raise DinoedError("The solute's sources hold no point of the mesh. Enlarge them, or refine the mesh there.")
        if not np.any(self.concentration):
            raise DinoedError("Every source of the solute has concentration 0. Give one a concentration above 0.")

    def start(self, nodes: int) -> Array:
        """The concentration at time 0."""
        start = np.zeros(nodes)
        start[self.held] = self.concentration
        return start

    def leak_table(self, dim: int) -> Array:
        """A row (place, rate, start) for each leak."""
        return np.array([[*leak.at, leak.rate, leak.start] for leak in self.leaks], dtype=float).reshape(-1, dim + 2)
