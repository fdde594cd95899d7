"""Effective samples per CPU second: ours, and the best of hIPPYlib's tuned samplers. One thread each.

The data are every candidate's reading of one prior draw, with noise. Both sides are judged on the same
quantities by the same estimator. hIPPYlib's chains start at our posterior draws, so they need no burn-in.
"""

import tempfile
from pathlib import Path

import numpy as np

import dinoed
from benchmarks.tools import rounded, table, trained
from dinoed.clock import Stopwatch
from dinoed.mcmc.diagnostics import WATCHED, Mixing
from dinoed.storage.archive import Archive, cached

SIZES = {  # by the noise: the problems' own, at which the posterior is nearly Gaussian, and a tenth of it
    0.1: {"pCN": [0.05, 0.15], "gpCN": [0.7, 0.9, 1.0], "MALA": [0.005, 0.02]},
    0.01: {"pCN": [0.005, 0.015], "gpCN": [0.1, 0.2, 0.4, 0.7], "MALA": [5e-5, 2e-4]},
}
PILOT, CHAINS = 40, 2
SOLVES = 1200  # of ours, timed
DRAWS = {"diffusion": 500, "cdr2d": 160}  # per chain of hIPPYlib
TRAINING = ("bases", "samples", "jacobians", "training")


def simulate(problem: dinoed.Problem, noise: float) -> np.ndarray:
    rng = np.random.default_rng(11)
    values = problem.model.solve(problem.prior.mean + problem.prior.fluctuations(rng, 1)[:, 0]).values
    return values + noise * rng.standard_normal(len(values))


def ours(problem: dinoed.Problem, data: np.ndarray, noise: float, surrogate: dinoed.Surrogate) -> tuple:
    """The result, the CPU seconds of its draws, and those before them.

    The first run ends at its first check. The second resumes it, so its time per draw has no warm-up in it.
    """
    with tempfile.TemporaryDirectory() as root:

        def timed(**options: float) -> tuple:
            watch = Stopwatch()
            measurements = problem.candidates.points, data
            result = dinoed.infer(
                problem, measurements, surrogate, noise=noise, root=root, method="mcmc", rhat=2, **options
            )
            return result, result.chains.diagnostics.draws, watch.cpu

        _, early, first = timed(ess=1)
        _, _, idle = timed(ess=1)  # what a run costs that draws nothing
        result, draws, second = timed(ess=10**6, solves=SOLVES)
    per_draw = (second - idle) / (draws - early)
    return result, per_draw * draws, first - per_draw * early


def theirs(problem: dinoed.Problem, data: np.ndarray, noise: float, exact: object) -> Archive:
    """Pilots score each sampler and step size by its median squared jump per second. The best one is run."""
    remote, watched = problem.hippylib(), exact.chains
    setup = remote.worker.call("samplers.prepare", points=problem.candidates.points, data=data, noise_std=noise)
    variances = exact.fields["posterior_std"][watched.parameters] ** 2

    def chain(name: str, size: float, draws: int, number: int) -> dict:
        start, dofs = remote.seams.average @ exact.fields["samples"][number], remote.dofs[watched.parameters]
        return remote.worker.call(
            "samplers.chain", name=name, size=size, start=start, draws=draws, dofs=dofs, seed=number
        )

    pilots = []
    for name, sizes in SIZES[noise].items():
        for size in sizes:
            pilot = chain(name, size, PILOT, 3)
            jump = np.median(np.mean(np.diff(pilot["parameter"], axis=0) ** 2, axis=0) / variances)
            pilots.append([float(jump * PILOT / pilot["seconds"]), name, size, pilot["accepted"] / PILOT])
    _, name, size, _ = max(pilots)
    chains = [chain(name, size, DRAWS[problem.name], number) for number in range(CHAINS)]
    trace = {part: np.stack([each[part] for each in chains]) for part in ("misfit", "parameter", "readings")}
    trace["residual"] = (trace.pop("readings") - data)[..., watched.measurements] / noise
    totals = {part: sum(each[part] for each in chains) for part in ("seconds", "accepted")}
    return Archive(trace, {"name": name, "size": size, "pilots": pilots, "setup": setup["seconds"], **totals})


def largest_gap(first: dict, second: dict, ess: tuple[float, float]) -> float:
    """Between two samplers' means, in Monte Carlo errors at these effective sample sizes."""
    gaps = []
    for name in WATCHED[:3]:
        a, b = np.atleast_3d(first[name]), np.atleast_3d(second[name])
        error = a.std(axis=(0, 1)) * np.sqrt(1 / ess[0] + 1 / ess[1])
        gaps.append(np.abs(a.mean(axis=(0, 1)) - b.mean(axis=(0, 1))) / error)
    return float(np.concatenate(gaps).max())


def compare(root: Path, problem: dinoed.Problem, surrogate: dinoed.Surrogate, noise: float) -> str:
    data = simulate(problem, noise)
    result, seconds, warm_up = ours(problem, data, noise, surrogate)
    path = root / f"mcmc-hippylib-{problem.name}-{noise}.npz"
    trace, stock = cached(path, "field", lambda: theirs(problem, data, noise, result))
    count = trace["misfit"].size
    trace |= {"forecast": np.empty((*trace["misfit"].shape, 0)), "home": np.zeros(trace["misfit"].shape)}
    reference = Mixing.of(trace)

    def figures(mixing: Mixing) -> np.ndarray:
        return np.array([mixing.ess_bulk_median, mixing.ess_bulk, mixing.ess_tail])

    def row(label: str, mixing: Mixing, draws: int, seconds: float, before: float, ratios: str, even: str) -> list:
        sizes, rates = (" / ".join(map(rounded, each)) for each in (figures(mixing), figures(mixing) / seconds))
        return [label, f"{draws:,}", rounded(1e3 * seconds / draws), sizes, rates, ratios, rounded(before), even]

    stock_rates = figures(reference) / stock["seconds"]
    label = f"hIPPYlib {stock['name']}, step {stock['size']:g}, {stock['accepted'] / count:.0%} accepted"
    rows = [row(label, reference, count, stock["seconds"], stock["setup"], "", "")]
    training = sum(surrogate.costs[stage]["cpu_seconds"] for stage in TRAINING)
    found, before = result.chains.diagnostics, training + warm_up
    rates = figures(found.mixing) / seconds
    even = (before - stock["setup"]) / (1 / stock_rates[0] - 1 / rates[0])
    label = f"Ours, {found.surrogate_acceptance:.0%} accepted"
    ratios = " / ".join(map(rounded, rates / stock_rates))
    rows.append(row(label, found.mixing, found.chains * found.draws, seconds, before, ratios, rounded(even)))
    header = ["Sampler", "Draws", "ms per draw", "ESS: median / least / least in the tails", "Per CPU second"]
    header += ["Ratio", "CPU seconds before", "Break-even ESS (extrapolated)"]
    chains = result.chains
    gap = largest_gap(chains.draws, trace, (chains.diagnostics.mixing.ess_bulk, reference.ess_bulk))
    pilots = [[name, size, f"{accepted:.0%}", rounded(score)] for score, name, size, accepted in stock["pilots"]]
    notes = (
        f"\nTraining took {rounded(training)} s. R̂ is {found.mixing.rhat:.2f} for ours and {reference.rhat:.2f} for "
        f"hIPPYlib. The means differ by at most {gap:.1f} Monte Carlo errors.\n\n"
    )
    return table(header, rows) + notes + table(["Pilot", "Step", "Accepted", "Squared jump per second"], pilots)


def run(root: Path, name: str) -> str:
    if name not in DRAWS:
        return "Not run: hIPPYlib's chains would take days.\n"
    _, space, surrogate = trained(root, name)
    return "\n".join(f"Noise {noise}\n\n{compare(root, space.problem, surrogate, noise)}" for noise in SIZES)
