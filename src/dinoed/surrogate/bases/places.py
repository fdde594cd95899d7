"""The places at which the field matters most, as seen through an input basis."""

import numpy as np

from dinoed.arrays import Array
from dinoed.surrogate.bases.bases import InputBasis

_CONSIDERED = 20_000


def field_probes(basis: InputBasis, count: int) -> Array:
    """Unit rows (at most `count`, r) that give the field at single points from its coordinates.

    Each next point is the one with the largest product of its influence on the outputs and its distance, in
    correlation, from those before it. Neither depends on a parameter's unit.
    """
    some = slice(None, None, -(-len(basis.vectors) // _CONSIDERED))
    vectors, duals = basis.vectors[some], basis.duals[some]
    spread = np.linalg.norm(vectors, axis=1)
    strength = np.sqrt(basis.spectrum[: basis.rank]) if len(basis.spectrum) else np.ones(basis.rank)
    influence = spread * np.sqrt(duals**2 @ strength)
    rows, distance = vectors / np.maximum(spread, 1e-300)[:, None], np.full(len(vectors), 2.0)
    chosen: list[int] = []
    while len(chosen) < count and (worth := influence * distance).max() > 1e-9 * influence.max():
        chosen.append(int(worth.argmax()))
        distance = np.minimum(distance, 1 - rows @ rows[chosen[-1]])
    return rows[chosen]
