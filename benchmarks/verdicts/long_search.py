"""The best design that a long search finds in a linear problem, where there are too many designs to try all."""

import numpy as np

from benchmarks.verdicts.closed_form import ClosedForm

STEPS = 6000  # each scores all the candidates for one place in a design
KICKS = 12  # from each start


class LongSearch:
    """Swaps from many starts. A local optimum is kicked by forcing a few sensors in, and kept if that does not help."""

    def __init__(self, form: ClosedForm, free: list[int], budget: int, seed: int = 0) -> None:
        self._form, self._free, self._budget = form, np.array(free), budget
        self._rng, self._steps = np.random.default_rng(seed), 0
        self._barred = np.where(np.isin(np.arange(len(form.rows)), free), 0, -np.inf)
        # A sensor that is useless alone but has a strong signal may be one of a pair, so kicks favour those.
        strengths = np.linalg.norm(form.rows[free], axis=1)
        self._chances = (strengths / strengths.sum() + 1 / len(free)) / 2

    def _best_addition(self, design: list[int]) -> int:
        self._steps += 1
        gains = self._form.additions(design) + self._barred
        gains[design] = -np.inf
        return int(gains.argmax())

    def _improved(self, start: list[int]) -> list[int]:
        """Fill the design greedily, and then swap each sensor in turn until none changes."""
        design = list(start)
        while len(design) < self._budget:
            design.append(self._best_addition(design))
        unchanged = 0
        for _ in range(20 * self._budget):  # rounding could make equal sensors take turns for ever
            leaving = design.pop(0)
            design.append(self._best_addition(design))
            unchanged = unchanged + 1 if design[-1] == leaving else 1
            if unchanged >= self._budget:
                break
        return design

    def _random(self, count: int) -> list[int]:
        return self._rng.choice(self._free, count, replace=False, p=self._chances).tolist()

    def _kicked(self, design: list[int]) -> list[int]:
        forced = self._random(self._rng.integers(1, min(3, self._budget // 2 + 1) + 1))
        others = [sensor for sensor in self._rng.permutation(design).tolist() if sensor not in forced]
        return others[: max(0, self._budget - 2 * len(forced))] + forced

    def best(self, steps: int = STEPS) -> list[int]:
        found, start = [], []
        while self._steps < steps:
            design = self._improved(start)
            for _ in range(KICKS):
                design = max(design, self._improved(self._kicked(design)), key=self._form.gain)
            found.append(design)
            start = self._random(self._budget)
        return sorted(max(found, key=self._form.gain))
