"""Derivatives of elementwise formulas, exact to rounding: f′(x) = Im f(x + iε) / ε, with no difference taken."""

from collections.abc import Callable

import numpy as np

from dinoed.arrays import Array

_STEP = 1e-60


def partial_derivatives(formula: Callable[..., Array], *arguments: Array) -> list[Array]:
    """∂formula/∂argument for each argument. The formula must be analytic: no `abs`, and branch only on `.real`."""
    partials = []
    for number, argument in enumerate(arguments):
        moved = [*arguments[:number], argument + 1j * _STEP, *arguments[number + 1 :]]
        partials.append(np.imag(formula(*moved)) / _STEP)
    return partials
