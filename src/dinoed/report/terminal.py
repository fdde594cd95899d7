"""What the commands print when they are done."""

from pathlib import Path

from dinoed.posterior.fit import Inference
from dinoed.report.style import METHODS
from dinoed.report.text import ERRORS, REFERENCES, number, with_error
from dinoed.study.design import Design
from dinoed.surrogate.checkpoint import Surrogate


def _lines(title: str, rows: list[tuple[str, str]], warnings: list[str], path: Path) -> str:
    width = max(len(label) for label, _ in rows)
    lines = [title, *(f"  {label:{width}}  {text}" for label, text in rows), *(f"WARNING: {text}" for text in warnings)]
    return "\n".join(
        ["", *("".join(c if c.isprintable() else " " for c in line) for line in lines), f"Results: {path}"]
    )


def training_summary(surrogate: Surrogate, out: Path) -> str:
    metrics, costs = surrogate.metrics, surrogate.costs
    rows = [("Validation error", f"{metrics['validation_error']:.2%} (F plus full Jacobian; it ranks the runs)")]
    rows += [(f"Test error: {label}", f"{metrics[key]:.2%}") for key, label in ERRORS.items() if key in metrics]
    rows += [
        ("Ranks", f"{metrics['input_rank']} in, {metrics['output_rank']} out"),
        ("CPU seconds", ", ".join(f"{stage} {cost['cpu_seconds']:.1f}" for stage, cost in costs.items())),
        ("Failed solves", str(metrics["failed_solves"])),
        ("MLflow run", metrics["run_id"]),
    ]
    title = f"Trained on {metrics['train_samples']:,} samples of {surrogate.problem['description']}"
    return _lines(title, rows, [], out)


def design_summary(design: Design, out: Path) -> str:
    summary, candidates = design.summary, design.problem.candidates
    rows = [(f"Sensor {candidates.name(sensor)}"[:48], candidates.place(sensor)) for sensor in design.sensors]
    rows.append(
        (f"{summary['criterion']}, chosen", f"{with_error(summary)} on {summary['scored_samples']} fresh samples")
    )
    if check := summary["verification"]:
        scores = f"{with_error(check['pde'])}; the surrogate gives {with_error(check['surrogate'])}"
        rows.append(("By the PDE", f"{scores} on the same {check['samples']}"))
    for method, row in summary["baselines"].items():
        lead = f"ours minus theirs {with_error(row, 'difference', 'difference_standard_error')}"
        beaten = f"; {row['beaten']} of {row['count']} beaten" if method == "random" else ""
        broken = f"; breaks the constraints: {row['violations'][0]}" if row.get("violations") else ""
        rows.append((METHODS[method], f"{number(row['value'])} ({lead}{beaten}{broken})"))
    if target := summary["target"]:
        rows.append(("Variance left", f"{target['reached']:.1%} (the target is {target['share']:.1%})"))
    if summary["cost"] is not None:
        rows.append(("Cost", f"{summary['cost']:,.10g}"))
    solves = summary["map_solves"]
    rows.append(("Search", f"{summary['evaluations']:,} evaluations in {summary['seconds']:.1f} s"))
    rows.append(("MAP solves", f"{solves['total']:,}, of which {solves['unconverged']:,} did not converge"))
    for name, label in REFERENCES.items():
        if reference := summary["speedup"][name]:
            rows.append(
                ("Speedup", f"{number(reference['speedup'], 3)}× against {label} (extrapolated, offline cost included)")
            )
    title = f"{len(design.sensors)} sensors for {summary['problem']}"
    return _lines(title, rows, summary["warnings"], out / "report.html")


def inference_summary(result: Inference, out: Path) -> str:
    summary = result.summary
    rows = [(name, number(summary[name])) for name in ("A", "A_trace", "D", "EIG", "map_prior_norm_squared")]
    title = f"Posterior from {len(result.measurements)} measurements, by {summary['evaluator']}: {summary['problem']}"
    return _lines(title, rows, summary["warnings"], out / "report.html")
