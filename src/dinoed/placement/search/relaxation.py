"""The relaxation: every candidate gets a weight between 0 and 1, and the weights share the budget.

Under fixed Jacobians the criteria are concave in those weights. So mirror ascent finds the best weights, which are
rounded to a proposal, and at any weights the tangent plane lies above every design there is. That is the bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from dinoed.arrays import Array, Indices
from dinoed.inference.criteria.directions import Directions
from dinoed.inference.criteria.forecast import ForecastVariance
from dinoed.inference.criteria.variance import Variance
from dinoed.placement.comparison import NEGLIGIBLE, stakes
from dinoed.placement.search.baselines import repaired
from dinoed.placement.search.constraints import Constraints, SensorSet
from dinoed.placement.utilities.linear import LinearUtility

_MOST_STEPS, _FEWEST_STEPS = 200, 4
_WORK = 1.5e9  # multiplications in all the steps of one ascent
_FIRST_MODELS = 8  # of the linear models, on which most steps are taken
_STRONGEST = 1e6  # signal over noise, beyond which an information matrix loses its small eigenvalues
_MOST_CORRELATED = 1500  # channels, for which a system is solved in every step
_SPARE, _MOST_PRUNED = 8, 48  # candidates
_LIGHTEST = 1e-9  # weight, from which a candidate can still come back


def _log_determinant(information: Array, readings: int, unit: float) -> tuple[Array, Array]:
    """For matrices (N, r, r) of added information: the gains (N,), and roots (N, r, r) of their gradients.

    So many readings give a matrix of no higher rank, so its small eigenvalues are gathered into that rank. This is
    the factorisation bound of maximum-entropy sampling. It equals the criterion at every real design.
    """
    spectrum, turn = np.linalg.eigh(information)
    spectrum, turn = np.maximum(spectrum[:, ::-1], 0), turn[..., ::-1]
    rank = min(readings, spectrum.shape[1])
    means = np.cumsum(spectrum[:, ::-1], axis=1)[:, ::-1][:, :rank] / (readings - np.arange(rank))
    is_gathered = np.logical_or.accumulate(means >= spectrum[:, :rank], axis=1)
    first = np.where(is_gathered.any(axis=1), is_gathered.argmax(axis=1), rank)
    level = np.column_stack([means, np.zeros(len(means))])[np.arange(len(means)), first]
    is_own = np.arange(spectrum.shape[1]) < first[:, None]
    values = np.where(is_own, np.log1p(spectrum), 0.0).sum(axis=1) + (readings - first) * np.log1p(level)
    return unit * values, turn * np.sqrt(unit / (1 + np.where(is_own, spectrum, level[:, None])))[:, None]


def _variance_drop(information: Array, goal: Array) -> tuple[Array, Array]:
    """The same for the quantities whose gradients are the columns of `goal` (N, r, g)."""
    moved = np.linalg.solve(information + np.eye(information.shape[1]), goal)
    return np.einsum("nrg,nrg->n", information @ goal, moved), moved


@dataclass(frozen=True, eq=False)
class _Models:
    """N linear models, in coordinates where the posterior of the installed sensors is N(0, I)."""

    rows: Array  # (N, options · p, r): whitened by the part of the noise that is each reading's own
    shared: Array | None  # (options · p, options · p): the rest of the noise, in that unit
    goal: Array | None  # (N, r, g), for a variance

    def first(self, count: int) -> "_Models":
        return _Models(self.rows[:count], self.shared, None if self.goal is None else self.goal[:count])

    def of_options(self, some: Indices, options: int) -> "_Models":
        readings = np.arange(self.rows.shape[1]).reshape(options, -1)[some].ravel()
        shared = None if self.shared is None else self.shared[np.ix_(readings, readings)]
        return _Models(self.rows[:, readings], shared, self.goal).compact()

    def compact(self) -> "_Models":
        """Without the directions that no option sees, and with no more columns of the goal than directions."""
        rows, goal = self.rows, self.goal
        if rows.shape[1] < rows.shape[2]:
            seen, triangle = np.linalg.qr(rows.mT)
            rows, goal = triangle.mT, None if goal is None else seen.mT @ goal
        if goal is not None and goal.shape[2] > goal.shape[1]:
            goal = np.asarray(np.linalg.qr(goal.mT, mode="r")).mT
        return _Models(np.ascontiguousarray(rows), self.shared, goal)

    @property
    def work(self) -> float:
        """Of one step."""
        count, readings, rank = self.rows.shape
        return count * rank**2 * (2 * readings + 8 * rank) + (0 if self.shared is None else readings**3)


def _goal(utility: LinearUtility) -> Array | None:
    """Columns (N, r, g) whose variances the criterion adds up; None if it is no such sum."""
    criterion, (count, _, rank) = utility.criterion, utility.jacobians.shape
    if isinstance(criterion, ForecastVariance):
        return utility.jacobians[:, criterion.channel, :, None]
    if not isinstance(criterion, Variance | Directions):
        return None
    spectrum, turn = np.linalg.eigh(utility.weight if criterion.is_variance else np.eye(rank))
    return np.broadcast_to(turn * np.sqrt(np.maximum(spectrum, 0)), (count, rank, rank))


def _given(utility: LinearUtility, installed: Indices, options: Indices) -> _Models | None:
    """The models of the `options` (channels) after the `installed` ones; None if they are too hard to relax."""
    noise, jacobians, goal = utility.channels.noise, utility.jacobians, _goal(utility)
    rows, shared = jacobians[:, options] / noise.std[options, None], None
    whitener = noise.whitener(installed)
    known = whitener @ jacobians[:, installed]
    if not noise.independent:
        if len(options) > _MOST_CORRELATED or len(np.unique(options)) < len(options):
            return None
        explained = noise.block(options, installed) @ whitener.T / noise.std[options, None]
        remaining = noise.block(options, options) / np.outer(noise.std[options], noise.std[options])
        remaining -= explained @ explained.T
        own = 0.99 * np.linalg.eigvalsh(remaining)[0]
        rows, shared = (rows - explained @ known) / np.sqrt(own), remaining / own - np.eye(len(options))
    if len(installed):
        _, strength, axes = np.linalg.svd(known)
        shrinking = np.ones(axes.shape[:2])
        shrinking[:, : strength.shape[1]] = (1 + strength**2) ** -0.5
        rows = rows @ (root := axes.mT * shrinking[:, None])
        goal = None if goal is None else root.mT @ goal
    return _Models(rows, shared, goal).compact() if np.abs(rows).max(initial=0) < _STRONGEST else None


@dataclass(frozen=True, eq=False)
class _Budget:
    """Weights up to `most`, whose prices sum to no more than `total`."""

    prices: Array
    total: float
    most: float

    def spent_on(self, preferences: Array) -> Array:
        """The weights that are as nearly in these proportions as the budget allows."""
        preferences = np.maximum(preferences / preferences.max(), _LIGHTEST)
        order = np.argsort(-preferences)
        prices = self.prices[order]
        full, rest = self.most * (np.cumsum(prices) - prices), np.cumsum((prices * preferences[order])[::-1])[::-1]
        factors = (self.total - full) / np.maximum(rest, 1e-300)
        fits = np.flatnonzero(factors * preferences[order] <= self.most)
        return np.minimum(preferences * factors[fits[0]], self.most) if len(fits) else np.full(len(order), self.most)

    def best(self, slopes: Array) -> float:
        """The most that any weights reach of a linear function."""
        order = np.argsort(-slopes / np.maximum(self.prices, 1e-300))
        prices = np.maximum(self.prices[order], 1e-300)
        left = self.total - self.most * (np.cumsum(prices) - prices)
        return float(slopes[order] @ np.clip(left / prices, 0, self.most))


@dataclass(frozen=True, eq=False)
class _Ascent:
    models: _Models
    budget: _Budget
    readings: int  # of a design, at most
    unit: float  # of a log-determinant
    before: float  # the variance that the installed sensors leave

    def at(self, weights: Array) -> tuple[float, Array]:
        """The mean gain, and its gradient."""
        rows, shared, goal = self.models.rows, self.models.shared, self.models.goal
        each, seen = np.repeat(weights, rows.shape[1] // len(weights)), rows
        if shared is not None:  # noise that readings share is a further unknown, which those with weight reveal
            seen = np.linalg.inv(np.eye(len(each)) + shared * each) @ rows
        information = (rows * each[:, None]).mT @ seen
        if goal is None:
            gains, roots = _log_determinant(information, self.readings, self.unit)
        else:
            gains, roots = _variance_drop(information, goal)
        slopes = np.square(seen @ roots).sum(axis=2).mean(axis=0)
        return float(gains.mean()), slopes.reshape(len(weights), -1).sum(axis=1)

    def climb(self, weights: Array) -> tuple[Array, float]:
        """The best weights that are found from these, and the least bound on the way."""
        (value, slopes), stride, bound = self.at(weights), 1.0, np.inf
        for _ in range(int(np.clip(_WORK / self.models.work, _FEWEST_STEPS, _MOST_STEPS))):
            bound = min(bound, value + self.budget.best(slopes) - float(slopes @ weights))
            if bound - value <= NEGLIGIBLE * stakes(value, self.before - value):
                break
            worth = np.log(np.maximum(slopes, 1e-300)) - np.log(np.maximum(self.budget.prices, 1e-300))
            preferences = np.log(weights) + stride * worth
            tried = self.budget.spent_on(np.exp(preferences - preferences.max()))
            reached, there = self.at(tried)
            if reached > value:
                weights, value, slopes, stride = tried, reached, there, 1.5 * stride
            else:
                stride /= 3
        return weights, bound

    def solve(self) -> tuple[Array, float]:
        weights = self.budget.spent_on(np.ones(len(self.budget.prices)))
        if len(self.models.rows) > _FIRST_MODELS:
            weights, _ = replace(self, models=self.models.first(_FIRST_MODELS)).climb(weights)
        return self.climb(weights)


def _budgets(constraints: Constraints, options: Indices) -> list[_Budget]:
    """Each limit by itself. The spacing is left out, which only loosens the bound."""
    most = float(constraints.capacity if constraints.repeats else 1)
    budgets = [] if constraints.count is None else [_Budget(np.ones(len(options)), constraints.count, most)]
    if constraints.max_cost is not None and constraints.cost is not None:
        budgets.append(_Budget(constraints.cost[options], constraints.max_cost, most))
    return budgets


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The best weights of the `options`, and two ways from them to a design."""

    constraints: Constraints
    options: Indices
    weights: Array
    bound: float | None  # on what any design adds to the installed sensors, if the criterion allows one
    ascent: _Ascent

    def _filled(self, order: Indices) -> SensorSet:
        return repaired(self.constraints, self.constraints.fill([], order))

    def rounded(self) -> SensorSet:
        """The heaviest candidates that fit. Each repeat takes 1 off a weight."""
        uses = np.arange(self.constraints.capacity if self.constraints.repeats else 1)
        order = np.argsort(-(self.weights[:, None] - uses).ravel(), kind="stable")
        return self._filled(self.constraints.as_often_as_allowed(self.options)[order])

    def pruned(self) -> SensorSet:
        """From twice as many of the heaviest, by dropping the one that is missed least, again and again.

        A precise sensor needs little weight to do its work, so rounding drops it, even from a pair that cannot part.
        """
        size = len(self.rounded())
        kept, dropped = list(np.argsort(-self.weights)[: min(2 * size + _SPARE, _MOST_PRUNED)]), list[int]()
        models = self.ascent.models.first(_FIRST_MODELS).of_options(np.array(kept), len(self.options))
        ascent, weights = replace(self.ascent, models=models, readings=models.rows.shape[1]), np.ones(len(kept))
        while weights.sum() > size:
            places = np.flatnonzero(weights)
            least = max(places, key=lambda place: ascent.at(weights * (np.arange(len(kept)) != place))[0])
            weights[least], dropped = 0.0, [kept[least], *dropped]
        first = self.options[[*np.array(kept)[weights > 0], *dropped]]
        return self._filled(np.concatenate([first, self.constraints.as_often_as_allowed(self.options)]))


def relax(utility: LinearUtility, constraints: Constraints) -> Relaxed | None:
    """None for a criterion that is not known to be concave, and where digits or time would run out."""
    criterion, channels, options = utility.criterion, utility.channels, constraints.options([])
    installed, budgets = channels.of([constraints.installed])[0], _budgets(constraints, options)
    is_concave = criterion.per_log_variance or isinstance(criterion, Variance | Directions | ForecastVariance)
    added = channels.added(constraints.installed, options)
    if not (is_concave and budgets and (models := _given(utility, installed, added.ravel()))):
        return None
    is_plain = not isinstance(criterion, ForecastVariance) or criterion.is_of_output
    before = utility.ceiling - utility.value_in_full(constraints.installed) if is_plain else np.inf
    readings = constraints.capacity * added.shape[1]
    ascents = [_Ascent(models, budget, readings, criterion.per_log_variance, before) for budget in budgets]
    weights, bound = min((ascent.solve() for ascent in ascents), key=lambda each: each[1])
    return Relaxed(constraints, options, weights, bound if is_plain else None, ascents[0])
