"""Leading eigenpairs of operators that are too large to form."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from dinoed.arrays import Array

Operator = Callable[[Array], Array]


def leading_eigenpairs(
    operator: Operator, size: int, rank: int, covariance: Operator | None = None, passes: int = 2
) -> tuple[Array, Array, Array]:
    """Solve H ψ = λ C⁻¹ ψ by randomised subspace iteration, with products by H and C alone (C = I by default).

    Returns λ (r,) in descending order, Ψ (size, r) with Ψᵀ C⁻¹ Ψ = I, and C⁻¹ Ψ. The rank r is below `rank`
    where the size, or a singular C, allows no more.
    """
    width = min(size, rank + max(16, rank // 4))
    image = np.random.default_rng(0).standard_normal((size, width))
    for _ in range(passes):
        dual = primal = np.empty(0)  # on a large mesh, each of these takes hundreds of megabytes
        dual = linalg.qr(image, mode="economic", check_finite=False)[0]
        del image
        primal = covariance(dual) if covariance else dual
        if covariance:
            scales, rotation = np.linalg.eigh(dual.T @ primal)
            kept = scales > 1e-14 * scales[-1]
            whiten = rotation[:, kept] / np.sqrt(scales[kept])
            dual = dual @ whiten
            primal = primal @ whiten
        image = operator(primal)
    projected = primal.T @ image
    del image
    values, rotation = np.linalg.eigh((projected + projected.T) / 2)
    rotation = rotation[:, ::-1][:, :rank]
    return np.maximum(values[::-1][:rank], 0.0), primal @ rotation, dual @ rotation
