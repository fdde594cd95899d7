"""Which designs are allowed. A design here lists the new sensors only."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError

SensorSet = list[int]  # a design's new sensors, as numbers of candidates
MAX_DESIGN = 200  # sensors, installed ones included
_ROUNDING = 1e-9
_PROOF_SECONDS = 20.0


def canonical(design: Sequence[int]) -> tuple[int, ...]:
    """The same for designs that differ only in their order."""
    return tuple(sorted(design))


def without(design: Sequence[int], sensors: Sequence[int]) -> list[int]:
    """A sensor that stands in it twice is taken out once."""
    rest = list(design)
    for sensor in sensors:
        if sensor in rest:
            rest.remove(sensor)
    return rest


@dataclass(frozen=True, eq=False)
class Constraints:
    """`count` new sensors (None: any number), apart from each other and from installed ones, within a total cost."""

    points: Array
    count: int | None
    installed: tuple[int, ...] = ()
    forbidden: tuple[int, ...] = ()
    min_spacing: float = 0.0
    cost: Array | None = None
    max_cost: float | None = None
    name: Callable[[int], str] = str  # of a candidate, in messages
    most: int = MAX_DESIGN  # sensors, installed ones included
    repeats: bool = False  # whether a candidate may be chosen again

    @property
    def capacity(self) -> int:
        return self.count or self.most - len(self.installed)

    @cached_property
    def _prices(self) -> Array:
        return np.zeros(len(self.points)) if self.cost is None or self.max_cost is None else self.cost

    @cached_property
    def _reach(self) -> float:
        """Sensors this close or closer conflict. Those exactly `min_spacing` apart do not, whatever the rounding."""
        return max(0.0, self.min_spacing * (1 - _ROUNDING) - 8 * float(np.spacing(np.abs(self.points).max())))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def _purse(self, design: Sequence[int]) -> float:
        limit = np.inf if self.max_cost is None else self.max_cost * (1 + _ROUNDING)
        return limit - float(self._prices[list(design)].sum())

    def _near(self, sensor: int) -> list[int]:
        return self._tree.query_ball_point(self.points[sensor], self._reach) if self.min_spacing else [sensor]

    def options(self, design: Sequence[int]) -> Indices:
        """The candidates that could join this design."""
        free = self._prices <= self._purse(design)
        free[list(self.forbidden)] = False
        for sensor in () if self.repeats else (*self.installed, *design):
            free[self._near(sensor)] = False
        return np.flatnonzero(free)

    def as_often_as_allowed(self, candidates: Indices) -> Indices:
        return np.repeat(candidates, self.capacity if self.repeats else 1)

    def fill(self, design: Sequence[int], order: Indices) -> list[int]:
        """Add candidates in this order, skipping those that do not fit, until the design is full."""
        design = list(design)
        while len(design) < self.capacity and len(order := order[np.isin(order, self.options(design))]):
            design, order = [*design, int(order[0])], order[1:]
        return design

    def complete(self, design: Sequence[int], seconds: float) -> list[int] | None:
        """A full design that contains this one; None if there is none, or none is found in that time.

        Cheapest-first usually finds one. Otherwise, with a spacing, an integer program decides.
        """
        if self.count is None:
            return list(design)
        options = self.as_often_as_allowed(self.options(design))
        full = self.fill(design, options[np.argsort(self._prices[options], kind="stable")])
        needed = self.count - len(design)
        if len(full) == self.count:
            return full
        if not self.min_spacing or len(options) < needed or seconds <= 0:
            return None
        tree = KDTree(self.points[options])
        if tree.count_neighbors(tree, self._reach) > 2_000_000:
            return None
        from scipy import optimize  # slow to import

        rules = [
            optimize.LinearConstraint(np.ones(len(options)), needed, needed),
            optimize.LinearConstraint(self._prices[options], ub=self._purse(design)),
        ]
        if len(pairs := tree.query_pairs(self._reach, output_type="ndarray")):
            entries = np.ones(pairs.size), (np.arange(pairs.size) // 2, pairs.ravel())
            rules.append(optimize.LinearConstraint(sparse.csr_array(entries, (len(pairs), len(options))), ub=1))
        solved = optimize.milp(
            np.zeros(len(options)), constraints=rules, integrality=1, bounds=(0, 1), options={"time_limit": seconds}
        )
        full = [] if solved.x is None else [*design, *options[solved.x > 0.5].tolist()]
        return full if full and not self.violations(full) else None

    @cached_property
    def witness(self) -> list[int]:
        """Some allowed design."""
        return self._find_witness()

    def require_feasible(self) -> list[int]:
        """Raise an explanation if no design is allowed; else return one."""
        return self.witness

    def _find_witness(self) -> list[int]:
        total, count, options = len(self.points), self.count or 1, self.as_often_as_allowed(self.options([]))
        if count > total and not self.repeats:
            raise DinoedError(f"design.budget={count} is above the number of candidates, {total}. Lower it.")
        if count + len(self.installed) > self.most:
            raise DinoedError(f"A design may have {self.most} sensors at most, installed ones included.")
        if len(options) < count:
            reasons = {
                "installed": len(self.installed),
                "forbidden": len(self.forbidden),
                "too close to an installed sensor": len({n for s in self.installed for n in self._near(s) if n != s}),
                "costlier than design.max_cost": int((self._prices > self._purse([])).sum()),
            }
            listed = ", ".join(f"{number} {reason}" for reason, number in reasons.items() if number)
            raise DinoedError(
                f"Only {len(options)} of the {total} candidates can be chosen ({listed}), and {count} are needed. "
                "Lower design.budget or relax the constraints."
            )
        if (cheapest := np.sort(self._prices[options])[:count].sum()) > self._purse([]):
            raise DinoedError(
                f"The {count} cheapest allowed sensors cost {cheapest:g}, above design.max_cost={self.max_cost:g}. "
                "Raise it, or lower design.budget."
            )
        if (design := self.complete([], _PROOF_SECONDS)) is None:
            within = "" if self.max_cost is None else f" within design.max_cost={self.max_cost:g}"
            raise DinoedError(
                f"Found no way to place {count} sensors design.min_spacing={self.min_spacing:g} apart{within}; "
                f"{len(self.fill([], options))} do fit. Lower design.budget or the spacing."
            )
        return design

    def violations(self, design: Sequence[int]) -> list[str]:
        """What is wrong with a design; nothing if it is allowed."""
        found = []
        if self.count is not None and len(design) != self.count:
            found.append(f"it has {len(design)} new sensors, not {self.count}")
        if self._purse(design) < 0:
            found.append(f"it costs {self._prices[list(design)].sum():g}, more than {self.max_cost:g}")
        for at, sensor in enumerate(design):
            if sensor in self.forbidden:
                found.append(f"sensor {self.name(sensor)} is forbidden")
            for other in () if self.repeats else (*self.installed, *design[:at]):
                if other == sensor:
                    found.append(f"sensor {self.name(sensor)} is used twice")
                elif self.min_spacing and np.linalg.norm(self.points[sensor] - self.points[other]) <= self._reach:
                    found.append(
                        f"sensors {self.name(other)} and {self.name(sensor)} are closer than {self.min_spacing:g}"
                    )
        return found

    def checked(self, design: Sequence[int]) -> list[int]:
        if broken := self.violations(design):
            raise RuntimeError(f"the design {list(design)} breaks its constraints: {'; '.join(broken)}")
        return [int(sensor) for sensor in design]
