"""The prior of a PEST case, over its adjustable parameters as PEST transforms them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, sparse

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.files.pest.control import Control, Parameter
from dinoed.files.pest.text import finite_number, named_by
from dinoed.files.pest.uncertainty import IndependentBlock, read_uncertainty
from dinoed.models.sensing.listing import listed

_SIGMA_RANGE = "4"  # standard deviations between the bounds
_ROUNDING = (0.0, 1e-12, 1e-9, 1e-7, 1e-6, 1e-5, 1e-4)  # of a correlation matrix's eigenvalues, as text files leave it


@dataclass(frozen=True, eq=False)
class Correlated:
    """Parameters whose correlation matrix is factor · factorᵀ."""

    members: Indices
    factor: Array


class BlockPrior:
    """Independent parameters, but for some correlated groups. Nothing of size n × n is formed.

    Scales and correlations are kept apart, since variances in one case may differ by twenty orders of magnitude.
    """

    def __init__(self, mean: Array, std: Array, groups: tuple[Correlated, ...] = ()) -> None:
        self.mean = mean
        self.std = std
        self.variances = std**2
        self.groups = groups
        self.mass = sparse.eye_array(len(mean), format="csr")

    def _scaled(self, vectors: Array, exponent: int) -> Array:
        return (vectors.T * self.std**exponent).T

    def fluctuations(self, rng: np.random.Generator, count: int) -> Array:
        draws = rng.standard_normal((count, len(self.mean))).T
        for group in self.groups:
            draws[group.members] = group.factor @ draws[group.members]
        return self._scaled(draws, 1)

    def covariance(self, vectors: Array) -> Array:
        scaled = self._scaled(vectors, 1)
        for group in self.groups:
            scaled[group.members] = group.factor @ (group.factor.T @ scaled[group.members])
        return self._scaled(scaled, 1)

    def precision(self, vectors: Array) -> Array:
        scaled = self._scaled(vectors, -1)
        for group in self.groups:
            scaled[group.members] = linalg.cho_solve((group.factor, True), scaled[group.members])
        return self._scaled(scaled, -1)


def _transformed(parameter: Parameter, value: float) -> float:
    return float(np.log10(value)) if parameter.transform == "log" else value


def _std_from_bounds(control: Control) -> Array:
    """SCALE and OFFSET play no part: PEST differentiates with respect to the parameter before they are applied."""
    option = control.options.get("par_sigma_range", _SIGMA_RANGE)
    if (sigmas := finite_number(option, "par_sigma_range", str(control.path))) <= 0:
        raise DinoedError(f"{control.path}: par_sigma_range is {sigmas:g}, but must be above 0.")
    std = []
    for parameter in control.adjustable:
        width = _transformed(parameter, parameter.upper) - _transformed(parameter, parameter.lower)
        if parameter.std is None and width <= 0:
            raise DinoedError(
                f"{parameter.where}: the upper bound of {parameter.name} is not above the lower, so they give no "
                "prior. Widen them, fix the parameter, or set problem.prior."
            )
        std.append(parameter.std or width / sigmas)
    return np.array(std)


def _factor(correlation: Array, source: Path) -> Array:
    """Cholesky's, after the least lift of the diagonal that makes up for the rounding of a nearly singular matrix."""
    if not np.isfinite(correlation).all() or np.abs(correlation - correlation.T).max() > _ROUNDING[-1]:
        raise DinoedError(f"The covariance in {source} is not finite and symmetric. Write it again.")
    for lift in _ROUNDING:
        try:
            return np.linalg.cholesky(correlation + lift * np.eye(len(correlation))) / np.sqrt(1 + lift)
        except np.linalg.LinAlgError:
            continue
    raise DinoedError(f"The covariance in {source} is not positive semi-definite. Write it again, with more digits.")


def _from_blocks(mean: Array, blocks: list[IndependentBlock], control: Control, path: Path) -> BlockPrior:
    """Parameters that are not adjustable are dropped from the blocks, as PEST++ and pyEMU do."""
    position = {parameter.name: at for at, parameter in enumerate(control.adjustable)}
    covered = {name for block in blocks for name in block.names}
    if missing := [name for name in position if name not in covered]:
        raise DinoedError(f"{path} gives no prior for {listed(missing)}. Add them, or fix them in {control.path.name}.")
    std, groups = np.empty(len(mean)), []
    for block in blocks:
        kept = np.flatnonzero([name in position for name in block.names])
        members = np.array([position[block.names[at]] for at in kept], dtype=np.intp)
        variances = block.covariance[kept] if block.covariance.ndim == 1 else block.covariance[kept, kept]
        if bad := [block.names[at] for at in kept[~(np.isfinite(variances) & (variances > 0))]]:
            raise DinoedError(
                f"{block.source}: the variance of {listed(bad)} must be above 0. Correct it, or fix them."
            )
        std[members] = np.sqrt(variances)
        if block.covariance.ndim == 2 and np.count_nonzero(block.covariance) > len(block.names) and len(kept) > 1:
            correlation = block.covariance[np.ix_(kept, kept)] / np.outer(std[members], std[members])
            groups.append(Correlated(members, _factor(correlation, block.source)))
    return BlockPrior(mean, std, tuple(groups))


def pest_prior(control: Control, path: Path | None, encoding: str | None) -> tuple[BlockPrior, list[str]]:
    """From this file; or else from the one that ++parcov names; or else from the bounds. With notes for the user."""
    mean = np.array([_transformed(parameter, parameter.value) for parameter in control.adjustable])
    notes = []
    if path is None and control.options.get("parcov"):
        path = named_by(control.path, control.options["parcov"])
        notes.append(f"The prior is {path.name}, which ++parcov names. For another, set problem.prior.")
    if path:
        return _from_blocks(mean, read_uncertainty(path, control, encoding), control, path), notes
    notes += [
        f"++{option} says that the prior is the ensemble {control.options[option]}, which is not read. The parameters "
        "count as independent, with their bounds or standard_deviation. Set problem.prior to the ensemble's covariance."
        for option in ("ies_parameter_ensemble", "opt_par_stack")
        if control.options.get(option)
    ]
    if stated := [each.name for each in control.adjustable if each.std and each.transform == "log"]:
        notes.append(
            f"The standard_deviation of {listed(stated, 4)} is read as that of the parameter's log₁₀, whereas pyEMU "
            "takes the logarithm of the value first. If that was meant, set problem.prior."
        )
    return BlockPrior(mean, _std_from_bounds(control)), notes
