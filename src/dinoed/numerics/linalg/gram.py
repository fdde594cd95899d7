"""I + A C Aᵀ in factors that keep their digits, for batches of rows A (B, k, n).

Where all rows share one huge direction, such as a vague parameter's, rounding wipes the others out of A C Aᵀ. But
I + A C Aᵀ is the Gram matrix of the rows [A, I], and these still hold them. Repeated Cholesky QR makes such rows
orthonormal, each pass from the rows of the last. Errors then grow with the signal over the noise and not with its
square. Ordinary rows need one pass, and C needs no square root.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

Covariance = Callable[[Tensor], Tensor]  # rows ↦ rows · C

PASSES = 12  # each separates scales that are five orders of magnitude apart
_CANCELLATION = 100.0  # of a pivot, in a pass that leaves rows orthonormal to rounding


def divided(root: Tensor, table: Tensor) -> Tensor:
    """root⁻¹ · table, for lower-triangular roots."""
    return table / root if root.shape[-1] == 1 else torch.linalg.solve_triangular(root, table, upper=False)


def is_mild(lengths: Tensor) -> bool:
    """Whether rows of these squared lengths leave half the digits of I in I + A C Aᵀ, so that one pass will do."""
    return not (lengths > torch.finfo(lengths.dtype).eps ** -0.5).any()


def cholesky_pass(gram: Tensor, lengths: Tensor, mild: bool) -> tuple[Tensor, bool]:
    """A Cholesky factor, and whether it is the last: whether no pivot is far below its row's squared length (…, k).

    Otherwise it is that of a shifted matrix, and only prepares the next pass.
    """
    if gram.shape[-1] == 1:  # batched factorisations of 1 × 1 matrices are slow
        return gram.sqrt(), mild or not (lengths > _CANCELLATION * gram[..., 0]).any()
    root, failed = torch.linalg.cholesky_ex(gram)
    if mild:
        return root, True
    lost = (lengths > _CANCELLATION * root.diagonal(dim1=-2, dim2=-1).square()).any(-1) | (failed != 0)
    if not (lost & lengths.isfinite().all(-1)).any():
        return root, True
    return torch.linalg.cholesky_ex(gram + torch.diag_embed(torch.finfo(gram.dtype).eps ** 0.7 * lengths))[0], False


class GramFactor(NamedTuple):
    """Combinations M A of the rows, such that M (I + A C Aᵀ) Mᵀ = root · rootᵀ is safe to solve with."""

    root: Tensor  # lower triangular, (B, k, k)
    mix: Tensor  # M, lower triangular
    rows: Tensor  # M A
    spread: Tensor  # M A C


def factorise_gram(
    gram: Tensor, rows: Tensor, spread: Tensor, covariance: Covariance, every_digit: bool = False
) -> GramFactor:
    """From `gram` = A C Aᵀ, `rows` = A and `spread` = A C."""
    mix = torch.eye(gram.shape[1]).to(gram)
    whole, mild = gram + mix, not every_digit and is_mild(gram.diagonal(dim1=1, dim2=2))
    for _ in range(PASSES):
        root, is_last = cholesky_pass(whole, whole.diagonal(dim1=1, dim2=2), mild)
        if is_last:
            return GramFactor(root, mix, rows, spread)
        mix, rows = divided(root, mix), divided(root, rows)
        spread = covariance(rows)
        whole = spread @ rows.mT + mix @ mix.mT
    root, failed = torch.linalg.cholesky_ex(whole)
    return GramFactor(root.masked_fill(failed[:, None, None] != 0, torch.nan), mix, rows, spread)
