"""The formulas of the transport scheme. Each is smooth, and analytic in the sense of `linalg.complex_step`."""

import numpy as np

from dinoed.arrays import Array

_CREEP = 1e-40  # a flux that keeps roots and quotients defined in still water
_ROUNDING = 0.02  # the corner of |flow| at zero is rounded over this share of the flow nearby


def _root4(value: Array) -> Array:
    return np.sqrt(np.sqrt(value))


def _fourth(value: Array) -> Array:
    return np.square(np.square(value))


def speed(*flux: Array) -> Array:
    """|q| from its components."""
    return np.sqrt(sum(np.square(component) for component in flux) + _CREEP**2)


def upwinding(peclet: Array) -> Array:
    """The share of the bounded scheme: of order Pe⁶ on cells that resolve the dispersion, and 1 from Pe = 1 on."""
    x = np.where(peclet.real < 1, np.square(peclet), 1.0)
    return x * x * x * (10 - 15 * x + 6 * x * x)


def edge_conductance(flow: Array, galerkin: Array, nearby: Array, share: Array) -> Array:
    """W in the solute flux along an edge, flow · (cᵢ + cⱼ)/2 + W (cᵢ − cⱼ).

    Galerkin's W is of second order. Concentrations stay within their bounds if W ≥ |flow|/2, so the bounded W is a
    smooth maximum of the two. `nearby` is the flow that the edge would carry if it pointed downstream.
    """
    positive = np.where(galerkin.real > 0, galerkin, 0.0)
    bounded = _root4(_fourth(positive) + _fourth(flow / 2) + _fourth(_ROUNDING * nearby))
    return galerkin + share * (bounded - galerkin)


def entering(inflow: Array, nearby: Array) -> Array:
    """A smooth max(inflow, 0), for boundaries where the direction of the flow depends on m."""
    return (inflow + _root4(_fourth(inflow) + _fourth(_ROUNDING * nearby))) / 2


def implicitness(turnover: Array) -> Array:
    """θ for a node whose water is exchanged `turnover` times in a step.

    θ = ½ + O(turnover⁴) is the trapezoidal rule, and (1 − θ) · turnover < 1 keeps the node from giving away more than
    it has.
    """
    return 1 - 1 / _root4(16 + _fourth(turnover))
