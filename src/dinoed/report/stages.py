"""What staging is worth, in words, and one simulated campaign on the map."""

from matplotlib.figure import Figure

from dinoed.placement.design import Design
from dinoed.placement.results import DesignResult
from dinoed.report.maps import Markers
from dinoed.report.source_maps import View, source_figure
from dinoed.report.text import gain

_MOST_MAPS = 9


def on_staging(result: DesignResult) -> list[str]:
    """Against spending the budget at once."""
    if (staging := result.staging) is None:
        return []
    staged, at_once, worth = (gain(each, staging.is_share) for each in (staging.staged, staging.at_once, staging.worth))
    verb, of = ("remove", " of the variance") if staging.is_share else ("give", "")
    if staging.tie:
        answer = f"That is a tie: the difference of {worth} is within its noise."
    elif staging.worth.value > 0:
        answer = f"So staging is worth {worth}{of}."
    else:
        answer = f"So staging is worth nothing here: it changes the gain by {worth}. Leave out design.stages."
    whole = f"All {sum(staging.sizes)} sensors {verb} {staged}{of} in stages, and {at_once} if chosen at once."
    return [f"This is the first of {len(staging.sizes)} stages. {whole}", answer]


def stages_figure(design: Design) -> Figure | None:
    """A long campaign is shown at evenly spaced stages, which end with its last."""
    if (followed := design.followed) is None:
        return None
    choices, earlier, views = design.request.choices.sensors, design.result.installed, []
    for number, (sensors, draws) in enumerate(zip(followed.sensors, followed.draws, strict=True), 1):
        kinds = {"candidate": choices.points, "measured": choices.points[earlier], "chosen": choices.points[sensors]}
        views.append(View(f"After stage {number}", draws, Markers(kinds, list(map(choices.name, sensors)))))
        earlier = [*earlier, *sensors]
    step = -(-len(views) // _MOST_MAPS)
    return source_figure(design.problem, views[(len(views) - 1) % step :: step], followed.truth)
