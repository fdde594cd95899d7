"""The first stage: simulated data that all designs share, and Jacobians for the linearised methods."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dinoed.arrays import Array
from dinoed.clock import Stopwatch
from dinoed.errors import DinoedError, SolveError
from dinoed.physics.projected import ProjectedSolution
from dinoed.physics.protocol import Solution
from dinoed.placement.objectives import LinearisedObjective
from dinoed.priors.protocol import Prior
from dinoed.reduction.bases import InputBasis
from dinoed.samples.tasks import STREAMS
from dinoed.sensing.channels import Channels, find_channels
from dinoed.storage.shards import Batch, concatenate
from dinoed.study.sources import Batches, Source

EXACT_CHANNELS = 512  # up to this many, the Jacobian at the mean is kept whole


@dataclass(frozen=True, eq=False)
class Simulation:
    """All tables are over channels."""

    channels: Channels
    solved: Batch  # the search's samples: `values`, `coordinates` and `jacobian`
    search_data: Array
    fresh_data: Array  # for scoring: a search's own score is biased upward
    readings: Array  # F of the fresh samples, with no noise, (count, d)
    linearised: dict[str, LinearisedObjective]  # prior_mean and prior_samples


def _in_channels(batches: Batches, channels: Channels) -> Batch:
    def projected(batch: Batch) -> Batch:
        tables = {name: channels.project(batch[name]) for name in ("values", "jacobian")}
        return tables | {"coordinates": batch["coordinates"]}

    return concatenate([projected(batch) for batch in batches() if len(batch["values"])])


def _with_noise(values: Array, channels: Channels, seed: int, stream: str) -> Array:
    """F plus noise, drawn once so that all designs share it. Measured values are kept."""
    noise, measured = channels.noise, channels.measured
    draws = noise.draw(np.random.default_rng([seed, STREAMS.index(stream), 17]), len(values))
    if measured:
        draws = noise.condition(draws, measured.readings, measured.values - values[:, measured.readings])
    return values + draws


def _own_subspace(solution: Solution, prior: Prior, std: Array) -> tuple[Array, Array]:
    """J Ψ (channels, r) and Ψ (n, r), for the Ψ with Ψᵀ C⁻¹ Ψ = I that spans the columns of C Jᵀ.

    So nothing is lost, whatever a surrogate's bases miss. Of very many channels, random combinations are taken, in
    which each counts alike.
    """
    count, rng = len(std), np.random.default_rng(0)
    weights = np.diag(1 / std) if count <= EXACT_CHANNELS else rng.standard_normal((count, EXACT_CHANNELS))
    if count > EXACT_CHANNELS:
        signal = solution.tangent(prior.fluctuations(rng, 16)).std(axis=1)
        weights /= np.maximum(signal, std)[:, None]
    duals = solution.adjoint(weights)
    vectors = prior.covariance(duals)
    gram = duals.T @ vectors
    lengths = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    spectrum, turn = np.linalg.eigh(gram / lengths / lengths[:, None])
    kept = spectrum >= 1e-13 * spectrum[-1] if spectrum[-1] > 0 else spectrum < 0
    whiten = turn[:, kept] / np.sqrt(spectrum[kept]) / lengths[:, None]
    if count <= EXACT_CHANNELS:
        return std[:, None] * (gram @ whiten), vectors @ whiten
    return solution.tangent(vectors @ whiten), vectors @ whiten


def _at_mean(source: Source, channels: Channels, line: str) -> tuple[Array, Array]:
    watch = Stopwatch()
    try:
        solution = source.at_mean()
    except SolveError as error:
        raise DinoedError(f"The model cannot be solved at the mean: {error}. Check it with `dinoed check`.") from error
    if channels.matrix is not None:
        solution = ProjectedSolution(solution, channels.matrix)
    rows, vectors = _own_subspace(solution, source.space.problem.prior, channels.noise.std)
    solves = min(len(rows), EXACT_CHANNELS) + (len(rows) > EXACT_CHANNELS) * (rows.shape[1] + 16)
    source.ledger.charge(line, {"cpu_seconds": watch.cpu, "forward_solves": 1, "linearised_solves": solves})
    return rows[None], vectors


def _reduced(weight: sparse.csr_array, vectors: Array) -> Array:
    return vectors.T @ (weight @ vectors)


def simulate(source: Source, basis: InputBasis, fresh_count: int) -> Simulation:
    """`basis` is the subspace in which the samples' Jacobians are kept."""
    request, settings = source.request, source.request.settings

    def line(method: str) -> str:
        return "design_samples" if settings.method in ("search", method) else "baselines"

    batches = source.samples("design", settings.samples, line("prior_samples"), basis)
    channels = find_channels(request.choices.owner, request.noise, request.measured, batches())
    problem = source.space.problem
    channels = channels.watching(np.arange(len(problem.readings), problem.outputs), problem.outputs)
    solved = _in_channels(batches, channels)
    fresh = np.concatenate([batch["values"] for batch in source.samples("fresh", fresh_count, "scoring")()])
    jacobians = {
        "prior_mean": _at_mean(source, channels, line("prior_mean")),
        "prior_samples": (solved["jacobian"], basis.vectors),
    }
    return Simulation(
        channels=channels,
        solved=solved,
        search_data=_with_noise(solved["values"], channels, request.seed, "design"),
        fresh_data=_with_noise(channels.project(fresh), channels, request.seed, "fresh"),
        readings=fresh,
        linearised={
            method: LinearisedObjective(request.criterion, channels, rows, _reduced(request.weight, vectors))
            for method, (rows, vectors) in jacobians.items()
        },
    )
