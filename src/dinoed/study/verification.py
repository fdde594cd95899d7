"""Does the PDE confirm what the surrogate says?"""

from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.study.scenario import Scenario

AGREEMENT = 0.03  # mean relative error of the criterion, sample by sample
_OUTPUT_ERROR, _JACOBIAN_ERROR = 0.5, 0.15  # in noise standard deviations, and relative
_ADVICE = "Train with more samples (data.train), for longer (trainer.steps) or at higher ranks"


def estimate(values: Array) -> dict[str, float]:
    """The mean over samples and its standard error. Samples whose PDE solve failed are NaN and left out."""
    values = values[np.isfinite(values)]
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return {"value": float(values.mean()) if len(values) else np.nan, "standard_error": float(error)}


def verify(scenario: Scenario, design: list[int], claimed: Array) -> dict[str, Any]:
    """Score the design again with the PDE, on the first fresh samples. `claimed` is the surrogate's score of each."""
    data = scenario.fresh_data[: scenario.request.settings.verify_samples]
    scores = scenario.by_pde(scenario.full([design]), data, "verification")
    exact, claimed = scores[scenario.request.criterion][:, 0], claimed[: len(data)]
    error = estimate(np.abs(claimed - exact))["value"] / estimate(np.abs(exact))["value"]
    result: dict[str, Any] = {
        "samples": len(data),
        "pde": estimate(exact),
        "surrogate": estimate(claimed),
        "difference": estimate(claimed - exact),
        "relative_error": error,
        "unconverged": int((~scores["converged"]).sum()),
        "seconds_per_evaluation": float(scores["seconds"].mean()),
        "agrees": bool(error <= AGREEMENT),
        "warning": None,
    }
    if not result["agrees"]:
        result["warning"] = (
            f"The PDE does not confirm the surrogate: their scores differ by {error:.1%} per sample, so this may not "
            f"be the best design. {_ADVICE}, or use evaluator=fem or design.method=prior_samples."
        )
    return result


def check_under_posterior(scenario: Scenario) -> dict[str, Any]:
    """The surrogate was trained on the prior. Compare it with the PDE at draws from the posterior."""
    if not scenario.solvable:
        return {"holds": None, "warning": "With no PDE, the surrogate cannot be checked under the posterior."}
    truth, evaluator = scenario.linearised_samples, scenario.evaluator
    values, rows = (part.cpu().numpy() for part in evaluator.linearise_all(evaluator.tensor(truth["coordinates"])))
    output = float(np.sqrt(np.mean(((values - truth["values"]) / scenario.request.noise.std) ** 2)))
    norms = [np.linalg.norm(table, axis=(1, 2)) for table in (rows - truth["jacobian"], truth["jacobian"])]
    jacobian = float(np.mean(norms[0] / norms[1]))
    holds = output <= _OUTPUT_ERROR and jacobian <= _JACOBIAN_ERROR
    warning = (
        f"The surrogate does not hold under the posterior: its outputs are off by {output:.2g} noise standard "
        f"deviations and its Jacobian by {jacobian:.0%}. {_ADVICE}, or use design.method=prior_samples."
    )
    return {
        "error_in_noise_std": output,
        "jacobian_error": jacobian,
        "holds": holds,
        "warning": None if holds else warning,
    }
