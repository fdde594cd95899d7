"""The words for a posterior that the page and the terminal share."""

from dinoed.inference.mcmc.outcome import Diagnostics
from dinoed.inference.particles.populations import Agreement
from dinoed.inference.posterior.forecasts import Spread
from dinoed.inference.posterior.result import Inference
from dinoed.report.text import EVALUATORS, number, plus_minus, share


def _spread_text(spread: Spread) -> str:
    if spread.probability is not None:
        return f"probability {plus_minus(spread.probability, spread.probability_error or 0.0)}"
    return f"mean {plus_minus(spread.mean, spread.mean_error)}, std {number(spread.std, 3)}"


def _chain_rows(found: Diagnostics) -> list[tuple[str, str]]:
    mixing = found.mixing
    rows = [
        ("Draws", f"{found.chains} chains of {found.draws:,}, after {found.warmup_draws:,} of warm-up"),
        ("R̂", f"at most {mixing.rhat:.3f}"),
        ("Effective samples", f"at least {mixing.ess_bulk:,.0f} in the bulk and {mixing.ess_tail:,.0f} in the tails"),
        ("Monte Carlo error", f"at most {number(mixing.mcse_over_std, 2)} posterior standard deviations in any mean"),
        ("Runs of the model", f"{found.solves:,}, of which {found.failed_solves:,} failed in the chains"),
        ("Divergences", f"{found.divergences:,}"),
    ]
    if found.surrogate_share and found.surrogate_acceptance is not None:
        accepted = f"{number(100 * found.surrogate_acceptance, 2)} % of them were accepted"
        rows.append(("Surrogate", f"proposed {share(found.surrogate_share)} of the moves; {accepted}"))
    modes = f"one, found from {found.starts} starting points"
    if len(found.modes) > 1:
        shares = ", ".join(plus_minus(mode.share, mode.share_error) for mode in found.modes)
        modes = f"{len(found.modes)}, with shares {shares}; {found.jumps:,} jumps between them"
    return [*rows, ("Modes", modes)]


def _particle_rows(found: Agreement) -> list[tuple[str, str]]:
    return [
        ("Populations", f"{found.populations} reached the posterior, with {found.particles:,} particles each"),
        ("Effective samples", f"at least {number(found.ess, 3)}" if found.populations > 1 else "unknown"),
        ("Runs of the model", f"{found.solves:,}, of which {found.failed_solves:,} failed"),
    ]


def method_text(result: Inference) -> str:
    return "MCMC" if result.chains else "particles" if result.particles else EVALUATORS[result.evaluator]


def method_rows(result: Inference) -> list[tuple[str, str]]:
    if result.chains:
        return _chain_rows(result.chains.diagnostics)
    if result.particles:
        return _particle_rows(result.particles.diagnostics)
    distance = "Squared distance from the prior mean"
    figures = result.fit.criteria | {distance: result.fit.map_prior_norm_squared} if result.fit else {}
    return [(name, number(figure)) for name, figure in figures.items()]


def update_rows(result: Inference) -> list[tuple[str, str]]:
    return [
        (f"{kind} {update.forecast.name}"[:48], f"{_spread_text(update.after)}; before, {_spread_text(update.before)}")
        for kind, updates in (("Parameter", result.parameters), ("Forecast", result.forecasts))
        for update in updates
    ]
