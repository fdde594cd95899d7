"""What leaks put into the aquifer: each a mass per time, spread over the nodes as a bell around its place."""

import numpy as np
from scipy import special

from dinoed.arrays import Array, Indices

Span = tuple[float, float] | None  # of a time step; None in the steady state


class Release:
    """`table` has a row (place, rate, start) for each leak, and `slopes` its derivatives by the unknown scalars.

    The bell is normalised on the nodes, so that the whole rate enters on any mesh and near any boundary.
    """

    def __init__(self, points: Array, volumes: Array, free: Indices, radii: Array, table: Array, slopes: Array) -> None:
        self._rates, self._starts = table[:, -2], table[:, -1]
        self._rate_slopes, self._start_slopes = slopes[:, -2], slopes[:, -1]
        away = (points - table[:, None, :-2]) / radii[:, None, None]  # (leaks, nodes, dim), in radii
        bells = special.softmax(np.log(volumes) - 0.5 * np.square(away).sum(axis=2), axis=1)
        away -= np.einsum("ln,lnx->lx", bells, away)[:, None]
        self._bells = bells[:, free]
        self._bell_slopes = ((bells / radii[:, None])[..., None] * away)[:, free] @ slopes[:, :-2]

    def _shares(self, span: Span) -> tuple[Array, Array]:
        """Of the span, in which each leak runs; and their slopes by its start."""
        if span is None:
            return np.ones(len(self._starts)), np.zeros(len(self._starts))
        begin, end = span
        within = (begin <= self._starts) & (self._starts < end)
        return np.clip((end - self._starts) / (end - begin), 0.0, 1.0), within / (begin - end)

    def supply(self, span: Span) -> Array:
        """The mean mass per time into each free node."""
        return (self._shares(span)[0] * self._rates) @ self._bells

    def slopes(self, span: Span) -> Array:
        """Of the supply by the scalars, (free, k)."""
        shares, by_start = self._shares(span)
        of_strengths = shares[:, None] * self._rate_slopes + (self._rates * by_start)[:, None] * self._start_slopes
        return self._bells.T @ of_strengths + np.tensordot(shares * self._rates, self._bell_slopes, axes=1)
