"""What a design cost, and what the same search would have cost with no surrogate."""

from dinoed.placement.accounting import Ledger, Timing, account, hippylib_timing
from dinoed.placement.judge.scorer import Scorer
from dinoed.placement.proposals import SearchWork
from dinoed.placement.results import MapSolves, Speedup
from dinoed.placement.scoring.evidence import Evidence
from dinoed.placement.search.constraints import SensorSet
from dinoed.placement.utilities.laplace import ModelLaplace
from dinoed.surrogate.training.bases import Cost


def map_solves(work: SearchWork, scorers: list[Scorer]) -> MapSolves:
    counts = [*work.map_counts, *(scorer.utility.map_count for scorer in scorers)]
    searched = sum(count.solves for count in work.map_counts)
    return MapSolves(searched, sum(count.solves for count in counts), sum(count.unconverged for count in counts))


def model_timing(evidence: Evidence, design: SensorSet) -> Timing | None:
    """Of the model's MAP solves for designs of this size, if it made any."""
    utility = evidence.model.maps.utility if evidence.model else None
    return utility.timing(len(evidence.simulation.channels_of(design))) if isinstance(utility, ModelLaplace) else None


def speedup(
    evidence: Evidence, work: SearchWork, scorers: list[Scorer], design: SensorSet, earlier: dict[str, Cost]
) -> Speedup:
    """`earlier` are the costs of the surrogate and of its sweep. The model's workers have reported their own time."""
    simulation, ledger, stock = evidence.simulation, Ledger(), None
    for costs in earlier, simulation.belief.ledger.costs:
        for line, cost in costs.items():
            ledger.charge(line, cost)
    if "linearised_solves" not in ledger.costs.get("search", {}):
        ledger.charge("search", {"cpu_seconds": work.cpu_seconds})
    own = [scorer.cpu_seconds for scorer in scorers if not isinstance(scorer.utility, ModelLaplace)]
    ledger.charge("scoring", {"cpu_seconds": sum(own)})
    if searched := sum(count.solves for count in work.map_counts):
        data = simulation.search_data[: simulation.request.settings.hippylib_cases]
        stock = hippylib_timing(simulation.belief.space, simulation.channels, simulation.channels_of(design), data)
    timing = model_timing(evidence, design) if evidence.predictor else None
    return account(ledger.costs, work.evaluations, searched, timing, stock)
