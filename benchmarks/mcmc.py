"""Effective samples per CPU second: ours, and the best of hIPPYlib's tuned samplers. One thread each.

The data are every candidate's noisy reading of one prior draw. Both sides are judged on the same quantities by the
same estimator. hIPPYlib's chains start at our posterior draws, so they need no burn-in.
"""

import tempfile
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

import dinoed
from benchmarks.tools import rounded, table, trained
from dinoed.clock import Stopwatch
from dinoed.files.archive.npz import Archive, cached
from dinoed.inference.mcmc.diagnostics import Mixing

SIZES = {"pCN": [0.05, 0.15], "gpCN": [0.7, 0.9, 1.0], "MALA": [0.005, 0.02]}
PILOT, FINALISTS, CHAINS = 40, 2, 2
DRAWS = {"diffusion": 500, "cdr2d": 160}  # per chain of hIPPYlib
SOLVES = 1200  # of ours, timed
TRAINING = ("bases", "samples", "jacobians", "training")


class Timed(NamedTuple):
    label: str
    mixing: Mixing
    draws: int
    seconds: float
    before: float  # CPU seconds up to the first draw

    @property
    def sizes(self) -> np.ndarray:
        return np.array([self.mixing.ess_bulk_median, self.mixing.ess_bulk, self.mixing.ess_tail])

    @property
    def rates(self) -> np.ndarray:
        return self.sizes / self.seconds

    @property
    def row(self) -> list[str]:
        costs = [f"{self.draws:,}", rounded(1e3 * self.seconds / self.draws), f"{self.mixing.rhat:.2f}"]
        return [self.label, *costs, listed(self.sizes), listed(self.rates), rounded(self.before)]


def listed(figures: np.ndarray) -> str:
    return " / ".join(map(rounded, figures))


def simulate(problem: dinoed.Problem) -> np.ndarray:
    rng = np.random.default_rng(11)
    values = problem.model.solve(problem.prior.mean + problem.prior.fluctuations(rng, 1)[:, 0]).values
    return values + problem.noise_std * rng.standard_normal(len(values))


def ours(problem: dinoed.Problem, data: np.ndarray, surrogate: dinoed.Surrogate) -> tuple[object, Timed]:
    """The first run ends at its first check. A later one resumes it, so its time per draw has no warm-up in it."""
    with tempfile.TemporaryDirectory() as root:

        def timed(**options: float) -> tuple:
            watch = Stopwatch()
            measurements = problem.candidates.points, data
            result = dinoed.infer(problem, measurements, surrogate, root=root, method="mcmc", rhat=2, **options)
            return result, result.chains.diagnostics.chains * result.chains.diagnostics.draws, watch.cpu

        _, early, first = timed(ess=1)
        _, _, idle = timed(ess=1)  # what a run costs that draws nothing
        result, draws, second = timed(ess=10**6, solves=SOLVES)
    per_draw, found = (second - idle) / (draws - early), result.chains.diagnostics
    before = first - per_draw * early + sum(surrogate.costs[stage]["cpu_seconds"] for stage in TRAINING)
    label = f"Ours, {found.surrogate_acceptance:.0%} accepted"
    return result, Timed(label, found.mixing, draws, per_draw * draws, before)


class Stock:
    """hIPPYlib's chains on the same data. What has been run is kept in `root`."""

    def __init__(self, root: Path, problem: dinoed.Problem, data: np.ndarray, exact: object) -> None:
        self.root, self.problem, self.data, self.exact = root, problem, data, exact

    @cached_property
    def setup_seconds(self) -> float:
        options = {"points": self.problem.candidates.points, "data": self.data, "noise_std": self.problem.noise_std}
        return self.problem.hippylib().worker.call("samplers.prepare", **options)["seconds"]

    def chain(self, name: str, size: float, draws: int, number: int) -> dict:
        remote, setup = self.problem.hippylib(), self.setup_seconds
        start = remote.seams.average @ self.exact.fields["samples"][number]
        options = {"start": start, "draws": draws, "dofs": remote.dofs[self.exact.chains.parameters], "seed": number}
        return remote.worker.call("samplers.chain", name=name, size=size, **options) | {"setup": setup}

    def pilot(self, name: str, size: float) -> list:
        """Its score is the median squared jump per second, in posterior variances."""
        pilot = self.chain(name, size, PILOT, 3)
        variances = self.exact.fields["posterior_std"][self.exact.chains.parameters] ** 2
        jump = np.median(np.mean(np.diff(pilot["parameter"], axis=0) ** 2, axis=0) / variances)
        return [float(jump * PILOT / pilot["seconds"]), name, size, pilot["accepted"] / PILOT]

    def pilots(self) -> list[list]:
        def compute() -> Archive:
            return Archive({}, {"pilots": [self.pilot(name, size) for name in SIZES for size in SIZES[name]]})

        return cached(self.root / f"mcmc-{self.problem.name}-pilots.npz", "field", compute).meta["pilots"]

    def final(self, name: str, size: float) -> Timed:
        def compute() -> Archive:
            chains = [self.chain(name, size, DRAWS[self.problem.name], number) for number in range(CHAINS)]
            trace = {part: np.stack([each[part] for each in chains]) for part in ("misfit", "parameter", "readings")}
            trace["residual"] = (trace.pop("readings") - self.data)[..., self.exact.chains.measurements]
            totals = {part: sum(each[part] for each in chains) for part in ("seconds", "accepted")}
            return Archive(trace, totals | {"setup": chains[0]["setup"]})

        trace, totals = cached(self.root / f"mcmc-{self.problem.name}-{name}-{size}.npz", "field", compute)
        shape, count = trace["misfit"].shape, trace["misfit"].size
        mixing = Mixing.of(trace | {"forecast": np.empty((*shape, 0)), "home": np.zeros(shape)})
        label = f"hIPPYlib's {name}, step {size:g}, {totals['accepted'] / count:.0%} accepted"
        return Timed(label, mixing, count, totals["seconds"], totals["setup"])


def compare(root: Path, problem: dinoed.Problem, surrogate: dinoed.Surrogate) -> str:
    data = simulate(problem)
    exact, own = ours(problem, data, surrogate)
    stock = Stock(root, problem, data, exact)
    pilots = sorted(stock.pilots(), reverse=True)
    finals = [stock.final(name, size) for _, name, size, _ in pilots[:FINALISTS]]
    best = np.max([final.rates for final in finals], axis=0)
    even = (own.before - finals[0].before) / (1 / best[0] - 1 / own.rates[0])

    header = ["Sampler", "Draws", "ms per draw", "R̂", "ESS: median / least / tails", "Per CPU second", "Seconds before"]
    verdict = (
        f"\nOurs is {listed(own.rates / best)} times the best of these. With training and warm-up counted, it is ahead "
        f"from a median ESS of {rounded(even)} (extrapolated).\n\n"
    )
    tried = [[name, size, f"{accepted:.0%}", rounded(score)] for score, name, size, accepted in pilots]
    tuning = table(["Pilot", "Step", "Accepted", "Squared jump per second"], tried)
    return table(header, [each.row for each in (own, *finals)]) + verdict + tuning


def run(root: Path, name: str) -> str:
    if name not in DRAWS:
        return "Not run: hIPPYlib's chains would take too long.\n"
    _, space, surrogate = trained(root, name)
    return compare(root, space.problem, surrogate)
