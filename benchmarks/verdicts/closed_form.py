"""What any design is worth in a linear problem with a Gaussian prior."""

from collections.abc import Sequence

import numpy as np

from benchmarks.verdicts.case import VARIANCES, Case
from benchmarks.verdicts.quadrature import Worth


class ClosedForm:
    """The exact posteriors of a linear case, in coordinates in which the prior and the noise are standard normal."""

    def __init__(self, case: Case) -> None:
        stds, criterion = case.prior_stds, case.task.criterion
        self.rows = case.matrix[: len(case.noise)] * stds / case.noise[:, None]
        self._aims_at_variance = criterion in VARIANCES
        self._targets = np.diag(stds)[: case.goal if criterion == "A_goal" else None]
        if case.task.has_forecast:
            self._targets = case.matrix[-1:] * stds
        installed = self.rows[list(case.installed)]
        self._before = np.eye(len(stds)) + installed.T @ installed
        self._variance, self._log_determinant = self._figures(self._before)

    def _precision(self, design: Sequence[int]) -> np.ndarray:
        rows = self.rows[list(design)]
        return self._before + rows.T @ rows

    def _figures(self, precision: np.ndarray) -> tuple[float, float]:
        variance = np.sum(self._targets.T * np.linalg.solve(precision, self._targets.T))
        return float(variance), float(np.linalg.slogdet(precision)[1])

    def worth(self, design: Sequence[int]) -> Worth:
        variance, log_determinant = self._figures(self._precision(design))
        return Worth((log_determinant - self._log_determinant) / 2, 1 - variance / self._variance)

    def gain(self, design: Sequence[int]) -> float:
        """Return the share of the variance that the design removes if that is the aim, and else its information."""
        worth = self.worth(design)
        return worth.removed if self._aims_at_variance else worth.information

    def additions(self, design: Sequence[int]) -> np.ndarray:
        """Return what each candidate would add to the design's gain."""
        covariances = self.rows @ np.linalg.inv(self._precision(design))
        spreads = 1 + np.einsum("ij,ij->i", covariances, self.rows)
        if not self._aims_at_variance:
            return np.log(spreads) / 2
        shifts = covariances @ self._targets.T
        return np.einsum("ij,ij->i", shifts, shifts) / spreads / self._variance
