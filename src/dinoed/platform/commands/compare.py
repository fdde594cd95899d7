"""`dinoed compare`."""

from typing import Any

from dinoed.errors import DinoedError
from dinoed.platform.jobs.config import Job
from dinoed.platform.jobs.session import run_folder
from dinoed.platform.tracking.labels import CHECKPOINT_TAG
from dinoed.platform.tracking.runs import PROBLEM, Tracker
from dinoed.platform.tracking.store import require_store
from dinoed.report.charts import comparison_plot
from dinoed.report.comparison import DEFAULT_METRICS, summarise, write_tables
from dinoed.schema import suggest


def _settings(run: Any) -> dict[str, str]:
    """Its parameters and its problem, and for a design the surrogate that was used, given or not."""
    tags = run.data.tags
    checkpoint = tags.get("dinoed.training_run") or tags.get(CHECKPOINT_TAG) or "none"
    return run.data.params | {"identity": tags[PROBLEM], "checkpoint": checkpoint}


def run(job: Job) -> None:
    config, settings, name = job.config, job.config.compare, job.config.tracking.experiment
    require_store(config)
    tracker = Tracker(config)
    experiment = tracker.client.get_experiment_by_name(name)
    runs = tracker.finished([experiment.experiment_id], kind=settings.runs) if experiment else []
    if not runs:
        names = ", ".join(other.name for other in tracker.client.search_experiments() if other.name != "Default")
        raise DinoedError(
            f"The experiment {name!r} has no finished {settings.runs} run. Set tracking.experiment: {names}."
        )
    logged = {key for run in runs for key in run.data.metrics}
    if unknown := [metric for metric in settings.metrics or () if metric not in logged]:
        raise DinoedError(f"compare.metrics: no run has {unknown[0]}.{suggest(unknown[0], logged)}")
    metrics = settings.metrics or [metric for metric in DEFAULT_METRICS[settings.runs] if metric in logged]
    table = summarise([(_settings(run), run.data.metrics) for run in runs], metrics, settings.x)
    if settings.x and settings.x not in table.keys:
        raise DinoedError(f"compare.x={settings.x} does not vary here. These do: {', '.join(table.keys) or 'none'}.")
    out = run_folder(job)
    write_tables(out, table)
    figure = comparison_plot(table, settings.x)
    for kind in ("png", "pdf"):
        figure.savefig(out / f"plots.{kind}")
    print((out / "table.md").read_text(encoding="utf-8") + f"\nTables and plots: {out}")
