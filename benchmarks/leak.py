"""Six wells that are to locate the leak: one after another or all at once, played against the PDE."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from scipy import special, stats

import dinoed
from benchmarks import leak_reference as reference
from benchmarks.leak_reference import CORNER, NOISE, SIDES, Draws, share
from benchmarks.tools import rounded, stored, table
from dinoed.clock import Stopwatch
from dinoed.placement.campaign.utility import ParticleUtility, Predictions
from dinoed.report.source_maps import credible_region, places

CELLS, WELLS, SAMPLES, DESIGN = 24, 6, 4096, {}
TRAINING = {"trainer": {"steps": 8000}, "network": {"width": 256}}  # chosen by the validation error
PLAIN_SAMPLES, RUNS = 18_000, 18_300  # runs that take as long as those samples' solves, and those and a campaign's
TRUTHS = {"jacobians": 200, "plain": 200, "reweighted": 200, "fixed": 2000}
DRAWS, PER_SEED = 512, 20  # of a posterior; campaigns that share a seed, and so their start
GOAL = {"criterion": "A_goal", "goal": {"parameters": ["spill.x", "spill.y"]}}
PROMISES = "staged", "at_once"
Record = dict[str, object]


def truth(problem: dinoed.Problem, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """A place, and what every well would read."""
    rng = np.random.default_rng([seed, 4])
    parameter = problem.prior.mean + problem.prior.fluctuations(rng, 1)[:, 0]
    values = problem.whole_model.solve(parameter).values
    return special.ndtr(parameter[-3:-1]), values + NOISE * rng.standard_normal(len(values))


def trained(problem: dinoed.Problem, folder: Path, jacobians: bool) -> dinoed.Surrogate:
    if not (path := folder / f"{'jacobians' if jacobians else 'plain'}.npz").exists():
        problem, samples = (problem, SAMPLES) if jacobians else (replace(problem, has_derivatives=False), PLAIN_SAMPLES)
        dinoed.train(problem, samples, root=folder.parent, **TRAINING).save(path)
    return dinoed.Surrogate.load(path)


@lru_cache(maxsize=1)
def started(problem: dinoed.Problem, surrogate: dinoed.Surrogate, seed: int) -> tuple[dinoed.Campaign, int]:
    campaign = dinoed.Campaign(problem, surrogate, seed=seed, **GOAL)
    return campaign, campaign.solves


def by_campaign(problem: dinoed.Problem, surrogate: dinoed.Surrogate, number: int) -> Record:
    start, solves = started(problem, surrogate, number // PER_SEED)
    campaign, values, solves = copy(start), truth(problem, number)[1], solves - start.solves
    watch, asking = Stopwatch(), 0.0
    for _ in range(WELLS):
        before, wells = watch.cpu, campaign.ask()
        asking += watch.cpu - before
        campaign.tell(wells, values[wells])
    costs = {"ask": asking / WELLS, "tell": (watch.cpu - asking) / WELLS, "solves": solves + campaign.solves}
    draws = campaign.samples(DRAWS)
    found = (np.column_stack([draws["spill.x"], draws["spill.y"]]) - CORNER) / SIDES
    return {"wells": campaign.sensors, "places": found.round(5).tolist(), "warnings": campaign.warnings} | costs


@lru_cache(maxsize=1)
def prior_runs(problem: dinoed.Problem) -> tuple[np.ndarray, np.ndarray]:
    """Places (RUNS, 2), and readings (wells, RUNS) with no noise."""
    parameters = problem.prior.mean + problem.prior.fluctuations(np.random.default_rng([0, 5]), RUNS).T
    readings = [problem.whole_model.solve(parameter).values for parameter in parameters]
    return special.ndtr(parameters[:, -3:-1]), np.column_stack(readings)


def by_reweighting(problem: dinoed.Problem, empty: dinoed.Campaign, number: int) -> Record:
    """A campaign's `ask` on runs of the prior that are only reweighted, since moving them would take further runs."""
    values, rng, wells = truth(problem, number)[1], np.random.default_rng([number, 2]), []
    sources, readings = prior_runs(problem)

    def drawn() -> np.ndarray:
        weights = special.softmax(-np.sum((readings[wells].T - values[wells]) ** 2, axis=1) / (2 * NOISE**2))
        return np.searchsorted(np.cumsum(weights), (np.arange(DRAWS) + 0.5) / DRAWS)

    for _ in range(WELLS):
        kept, copies = np.unique(drawn(), return_counts=True)
        weights, signals, goal = copies / DRAWS, readings[:, kept], sources[kept]
        given = Predictions(weights, signals - (signals @ weights)[:, None], goal - weights @ goal, [], kept[:0])
        options = np.setdiff1d(np.arange(len(values)), wells)
        gains = ParticleUtility(empty._request.criterion, empty.channels, given, rng).evaluate([], options)
        wells.append(int(options[gains.argmax()]))
    return {"wells": wells, "places": sources[drawn()].round(5).tolist()}


def played(folder: Path, arm: str, play: Callable[[int], Record]) -> list[Record]:
    (folder / arm).mkdir(exist_ok=True)
    return [stored(folder / arm / f"{number}.json", partial(play, number)) for number in range(TRUTHS[arm])]


def planned(problem: dinoed.Problem, surrogate: dinoed.Surrogate, root: Path) -> Record:
    """What `design.stages` says before anything is drilled: its fixed wells, and its promises."""
    return dinoed.design(problem, surrogate, root=root, budget=WELLS, stages=WELLS, **GOAL, **DESIGN).summary["staging"]


def swapped(problem: dinoed.Problem, folder: Path, wells: list[int]) -> Record:
    pool, truths = (reference.stored_draws(problem, folder, range(shard, shard + 1)) for shard in (0, 1))
    return {"wells": reference.improved(pool, truths, wells, np.random.default_rng(0))}


def is_in_region(problem: dinoed.Problem, found: np.ndarray, place: np.ndarray) -> bool:
    """That of the reports' maps."""
    pair = places(problem)["spill"]
    names = [scalar.name for scalar in pair]
    edges, cells, least = credible_region(pair, dict(zip(names, (CORNER + SIDES * found).T, strict=True)))
    return bool(np.sum(np.histogram2d(*(CORNER + SIDES * place)[:, None], edges)[0] * cells) >= least)


def scored(problem: dinoed.Problem, draws: Draws, records: list[Record]) -> dict[str, np.ndarray]:
    """By the reference and, where a campaign has left its draws, by those."""
    rows = []
    for number, record in enumerate(records):
        (place, values), wells = truth(problem, number), record["wells"]
        rows.append(reference.score(draws, wells, values[wells], place))
        if len(found := np.array(record.get("places", []))):
            mean, covered = found.mean(axis=0), is_in_region(problem, found, place)
            rows[-1] |= {"promised": share(found - mean).mean(), "own": share(mean - place), "covered": covered}
        rows[-1] |= {key: record[key] for key in ("ask", "tell", "solves") if key in record}
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def _mean(values: np.ndarray | None) -> str:
    return "" if values is None else f"{values.mean():.3f} ± {stats.sem(values):.3f}"


def _row(name: str, found: dict[str, np.ndarray], best: float) -> list[object]:
    shares = [found["variance"], found["variance"] / best, *map(found.get, ("error", "promised", "own", "covered"))]
    costs = [rounded(found[key].mean()) if key in found else "" for key in ("solves", "ask", "tell")]
    return [name, len(found["variance"]), *map(_mean, shares), rounded(np.median(found["fields"])), *costs]


def run(root: Path) -> str:
    """Everything is stored as it ends, so a later call goes on."""
    (folder := root / "leak").mkdir(exist_ok=True)
    problem = dinoed.load_problem("leak", cells=CELLS)
    draws, surrogate = reference.stored_draws(problem, folder, range(reference.SHARDS)), trained(problem, folder, True)
    plan = stored(folder / "plan.json", partial(planned, problem, surrogate, root))
    ours = {"wells": plan["at_once_sensors"]}
    better = stored(folder / "swapped.json", partial(swapped, problem, folder, ours["wells"]))
    records = {"Fixed": [ours] * TRUTHS["fixed"], "Fixed, after swaps on the PDE": [better] * TRUTHS["fixed"]}
    plays = {
        ("jacobians", "Adaptive"): partial(by_campaign, problem, surrogate),
        ("plain", "Adaptive, no Jacobians"): partial(by_campaign, problem, trained(problem, folder, False)),
        ("reweighted", "Adaptive, no surrogate"): partial(by_reweighting, problem, started(problem, surrogate, 0)[0]),
    }
    fixed, records = list(records), records | {name: played(folder, arm, play) for (arm, name), play in plays.items()}
    found = {name: scored(problem, draws, each) for name, each in records.items()}
    best = min(found[name]["variance"].mean() for name in fixed)
    header = ["Wells", "Truths", "Variance left", "Of the best fixed", "Squared error", "Own variance"]
    header += ["Own squared error", "In the 90 % region", "Effective fields", "Runs", "CPU s, `ask`", "CPU s, `tell`"]
    seconds = sum(cost["cpu_seconds"] for cost in surrogate.costs.values())
    rows = [_row(name, each, best) for name, each in found.items()]
    staged, at_once = (f"{1 - plan[key]['value']:.3f} ± {plan[key]['standard_error']:.3f}" for key in PROMISES)
    return (
        f"{table(header, rows)}\nSamples and training took {seconds:.0f} CPU seconds. "
        f"Before any well, the plan said that {staged} is left in stages, and {at_once} at once.\n"
    )
