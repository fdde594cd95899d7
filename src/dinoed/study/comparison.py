"""The chosen design beside the baselines, all scored on the same fresh samples."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from dinoed.arrays import Array
from dinoed.inference.information import information_bounds
from dinoed.placement.baselines import random_design, spread_design
from dinoed.placement.constraints import Constraints
from dinoed.study.choice import LINEARISED, linearised_design
from dinoed.study.scenario import Scenario
from dinoed.study.verification import estimate


class Comparison:
    """Scores each distinct design once."""

    def __init__(self, scenario: Scenario, linearised: dict[str, list[int]]) -> None:
        self.scenario, self._linearised = scenario, linearised
        self._scores: dict[frozenset[int], dict[str, Array]] = {}

    def scores(self, designs: list[list[int]]) -> list[dict[str, Array]]:
        """Per design, each criterion per fresh sample."""
        new = {frozenset(design): design for design in designs if frozenset(design) not in self._scores}
        for size in sorted({len(design) for design in new}):
            group = [design for design in new.values() if len(design) == size]
            tables = self.scenario.fresh_scores(group)
            for column, design in enumerate(group):
                self._scores[frozenset(design)] = {name: table[:, column] for name, table in tables.items()}
        return [self._scores[frozenset(design)] for design in designs]

    def values(self, designs: list[list[int]]) -> Array:
        return np.array([scores[self.scenario.request.criterion] for scores in self.scores(designs)])

    @property
    def map_solves(self) -> tuple[int, int]:
        """How many there were, and how many did not converge."""
        converged = np.concatenate([scores["converged"] for scores in self._scores.values()])
        return converged.size, int((~converged).sum())

    def _rivals(self, constraints: Constraints) -> dict[str, list[int]]:
        scenario, settings = self.scenario, self.scenario.request.settings
        rivals = {
            method: self._linearised.get(method) or linearised_design(scenario.objective(method), constraints, settings)
            for method in LINEARISED
            if method != settings.method
        }
        if settings.method != "spread":
            rivals["spread"] = spread_design(constraints)
        return rivals | ({"own": scenario.request.own} if scenario.request.own else {})

    def baselines(self, design: list[int]) -> dict[str, dict[str, Any]]:
        """`difference` is ours minus theirs, sample by sample, so its standard error is that of a paired test."""
        scenario, request = self.scenario, self.scenario.request
        constraints = (
            replace(request.constraints, count=len(design)) if request.settings.target else request.constraints
        )
        ours = self.values([design])[0]

        def against(theirs: Array) -> dict[str, float]:
            gap = estimate(ours - theirs)
            return estimate(theirs) | {"difference": gap["value"], "difference_standard_error": gap["standard_error"]}

        table: dict[str, dict[str, Any]] = {}
        for name, rival in self._rivals(constraints).items():
            table[name] = {"sensors": rival, **against(self.values([rival])[0])}
        if request.own:
            table["own"]["violations"] = request.constraints.violations(request.own)
        count = request.settings.random_designs
        if count := count if scenario.surrogate else min(count, request.settings.pde_random_designs):
            rng = np.random.default_rng([request.seed, 19])
            values = self.values([random_design(constraints, rng) for _ in range(count)])
            means = np.nanmean(values, axis=1)
            summary = {"count": count, "best": means.max(), "beaten": (means < np.nanmean(ours)).sum(), "values": means}
            table["random"] = against(values.mean(axis=0)) | summary
        return table

    def information(self, designs: dict[str, list[int]]) -> dict[str, dict[str, float]]:
        """Nested Monte Carlo bounds on the EIG beside its Laplace value; after measurements, of what is added."""
        scenario, request = self.scenario, self.scenario.request
        full = [scenario.full([design])[0] for design in designs.values()]
        sizes = request.settings.eig_outer, request.settings.eig_inner
        bounds = information_bounds(scenario.evaluator, request.noise, full, *sizes, request.seed, request.measured)
        known = scenario.current[1]["EIG"] if scenario.current else 0.0
        table = {}
        for name, scores, bound in zip(designs, self.scores(list(designs.values())), bounds, strict=True):
            laplace = estimate(scores["EIG"] - known)
            table[name] = {
                "laplace": laplace["value"],
                "laplace_standard_error": laplace["standard_error"],
                **asdict(bound),
            }
        return table
