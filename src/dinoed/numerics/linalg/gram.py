"""I + A C Aᵀ in factors that keep their digits, for batches of rows A (B, k, n).

Where all rows share one huge direction, such as a vague parameter's, rounding wipes the others out of A C Aᵀ. But
I + A C Aᵀ is the Gram matrix of the rows [A, I], and these still hold them. Repeated Cholesky QR makes such rows
orthonormal, each pass from the rows of the last. Errors then grow with the signal over the noise and not with its
square. Ordinary rows need one pass, and C needs no square root.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dinoed.numerics.linalg.batched import Values, cholesky, diagonals, divided, library, like

Covariance = Callable[[Values], Values]  # rows ↦ rows · C

PASSES = 12  # each separates scales that are five orders of magnitude apart
_CANCELLATION = 100.0  # of a pivot, in a pass that leaves rows orthonormal to rounding


def _rounding(values: Values) -> float:
    return float(library(values).finfo(values.dtype).eps)


def is_mild(lengths: Values) -> bool:
    """Whether rows of these squared lengths leave half the digits of I in I + A C Aᵀ, so that one pass will do."""
    return not (lengths > _rounding(lengths) ** -0.5).any()


def cholesky_pass(gram: Values, lengths: Values, mild: bool) -> tuple[Values, bool]:
    """A Cholesky factor, and whether it is the last: whether no pivot is far below its row's squared length (…, k).

    Otherwise it is that of a shifted matrix, and only prepares the next pass.
    """
    xp = library(gram)
    if gram.shape[-1] == 1:  # batched factorisations of 1 × 1 matrices are slow
        return xp.sqrt(gram), mild or not (lengths > _CANCELLATION * gram[..., 0]).any()
    root, failed = cholesky(gram)
    if mild:
        return root, True
    lost = (lengths > _CANCELLATION * diagonals(root) ** 2).any(-1) | failed
    if not (lost & xp.isfinite(lengths).all(-1)).any():
        return root, True
    shift = _rounding(gram) ** 0.7 * lengths[..., None] * like(np.eye(gram.shape[-1]), gram)
    return cholesky(gram + shift)[0], False


class GramFactor(NamedTuple):
    """Combinations M A of the rows, such that M (I + A C Aᵀ) Mᵀ = root · rootᵀ is safe to solve with."""

    root: Values  # lower triangular, (B, k, k)
    mix: Values  # M, lower triangular
    rows: Values  # M A
    spread: Values  # M A C


def factorise_gram(
    gram: Values, rows: Values, spread: Values, covariance: Covariance, every_digit: bool = False
) -> GramFactor:
    """From `gram` = A C Aᵀ, `rows` = A and `spread` = A C."""
    mix = like(np.eye(gram.shape[1]), gram)
    whole, mild = gram + mix, not every_digit and is_mild(diagonals(gram))
    for _ in range(PASSES):
        root, is_last = cholesky_pass(whole, diagonals(whole), mild)
        if is_last:
            return GramFactor(root, mix, rows, spread)
        mix, rows = divided(root, mix), divided(root, rows)
        spread = covariance(rows)
        whole = spread @ rows.mT + mix @ mix.mT
    root, failed = cholesky(whole)
    root[failed] = np.nan
    return GramFactor(root, mix, rows, spread)
