"""A campaign's next stage as a proposal: what `Campaign.ask` says, and what the later stages would add."""

from dataclasses import replace

import numpy as np

from dinoed.clock import Stopwatch
from dinoed.placement.campaign.belief import ParticleBelief
from dinoed.placement.campaign.play import next_batch
from dinoed.placement.campaign.staging import simulate_stages
from dinoed.placement.comparison import RESOLUTION
from dinoed.placement.design import Followed
from dinoed.placement.proposals import Proposal, Proposer
from dinoed.placement.results import Estimate, Staging
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.search.constraints import SensorSet


class StageProposer(Proposer):
    """A campaign asks for a number of sensors. Any other request is proposed as under any other belief."""

    @property
    def _belief(self) -> ParticleBelief:
        assert isinstance(self.simulation.belief, ParticleBelief)
        return self.simulation.belief

    @property
    def _sizes(self) -> list[int]:
        return [len(part) for part in np.array_split(range(self.constraints.capacity), self.settings.stages or 1)]

    def propose(self) -> Proposal:
        """It stays what a `Campaign` would ask for, unless a rival is ahead by more than a tie."""
        if self.method != "search" or self.constraints.count is None:
            return super().propose()
        watch, sizes = Stopwatch(), self._sizes
        sensors = next_batch(self._belief.campaign.ask, self.constraints, sizes[0])
        self.work.seconds, self.work.cpu_seconds = watch.wall, watch.cpu
        constraints = replace(self.constraints, count=len(sensors))
        if constraints.max_cost and constraints.cost is not None:  # rivals leave as much for the rest
            fair = constraints.max_cost * len(sensors) / sum(sizes)
            constraints = replace(constraints, max_cost=max(fair, float(constraints.cost[sensors].sum())))
        return Proposal(sensors, constraints, RESOLUTION, is_allowed=self._leaves_room, is_ordered=True)

    def _leaves_room(self, stage: SensorSet) -> bool:
        return self.constraints.complete(stage, seconds=1.0) is not None

    def outlook(self, evidence: Evidence, design: SensorSet, opening: Estimate) -> tuple[Staging, Followed] | None:
        sizes = self._sizes
        return simulate_stages(evidence, self._belief, design, opening, sizes) if len(sizes) > 1 else None
