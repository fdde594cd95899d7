"""Runs as a table: one row per setting, with the mean and standard deviation over its seeds."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dinoed.files.archive.results import write_csv, write_text

DEFAULT_METRICS = {
    "train": (
        *("observable_error", "jacobian_error", "map_error", "A_error", "D_error", "EIG_error"),
        *("observable_projection_error", "jacobian_projection_error", "map_projection_error"),
        *("validation_error", "cost.training.cpu_seconds"),
    ),
    "design": ("value", "baselines.prior_samples.value", "baselines.random.value", "verification.pde.value", "seconds"),
}
_SEEDS = ("seed", "data.seed")
_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "±": r"$\pm$", "–": "--"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "\n": " "}


@dataclass(frozen=True)
class Row:
    settings: dict[str, str]
    runs: int
    values: dict[str, tuple[float, float]]  # mean, standard deviation (NaN for one run)


@dataclass(frozen=True)
class ComparisonTable:
    keys: list[str]  # every setting that differs
    metrics: list[str]
    rows: list[Row]
    telling: list[str]  # as few of the keys as tell the rows apart, for the labels of plots


def is_error(metric: str) -> bool:
    """Whether it is a relative error, which reads best in per cent."""
    return metric.endswith("_error") and not metric.endswith("standard_error")


def _distinct(settings: Sequence[Mapping[str, str]], keys: Sequence[str]) -> int:
    return len({tuple(setting.get(key) for key in keys) for setting in settings})


def _differing(settings: Sequence[Mapping[str, str]], averaged: Sequence[str]) -> list[str]:
    """The problem's identity is no setting. It is shown where files have changed under the same settings."""
    names = {key for setting in settings for key in setting} - {*averaged, "identity"}
    ordered = sorted(names, key=lambda name: (name != "problem", name.count("."), name))
    keys = [key for key in ordered if _distinct(settings, [key]) > 1]
    return [*keys, "identity"] if _distinct(settings, [*keys, "identity"]) > _distinct(settings, keys) else keys


def _telling(settings: Sequence[Mapping[str, str]], keys: Sequence[str]) -> list[str]:
    """Without the keys that follow from earlier ones, as the weight from `loss`."""
    telling: list[str] = []
    for key in keys:
        if _distinct(settings, [*telling, key]) > _distinct(settings, telling):
            telling.append(key)
    return telling


def _order(text: str) -> tuple[float, str]:
    return (float(text), "") if re.fullmatch(r"-?\d+\.?\d*(e-?\d+)?", text) else (np.inf, text)


def summarise(
    runs: Sequence[tuple[Mapping[str, str], Mapping[str, float]]], metrics: Sequence[str], x: str | None = None
) -> ComparisonTable:
    """From each run's parameters and metrics, newest first. Of repeats of a setting and seed, the newest counts.

    `x` is to be the plots' axis. If it is a seed, it is not averaged over.
    """
    all_settings = [settings for settings, _ in runs]
    keys = _differing(all_settings, [seed for seed in _SEEDS if seed != x])
    telling = _telling(all_settings, sorted(keys, key=lambda key: key != x))
    groups: dict[tuple[str, ...], dict[tuple[str | None, ...], Mapping[str, float]]] = defaultdict(dict)
    for settings, values in runs:
        groups[tuple(settings.get(key, "default") for key in keys)].setdefault(tuple(map(settings.get, _SEEDS)), values)
    rows = []
    for setting in sorted(groups, key=lambda texts: tuple(map(_order, texts))):
        columns = {metric: [run[metric] for run in groups[setting].values() if metric in run] for metric in metrics}
        spreads = {name: np.std(found, ddof=1) if len(found) > 1 else np.nan for name, found in columns.items()}
        means = {name: (float(np.mean(found)), float(spreads[name])) for name, found in columns.items() if found}
        rows.append(Row(dict(zip(keys, setting, strict=True)), len(groups[setting]), means))
    return ComparisonTable(keys, list(metrics), rows, telling)


def _cell(row: Row, metric: str) -> str:
    if metric not in row.values:
        return "–"
    mean, spread = np.array(row.values[metric]) * (100 if is_error(metric) else 1)
    decimals = int(np.clip(2 - np.floor(np.log10(abs(mean) or 1.0)), 0, 6))
    return f"{mean:.{decimals}f}" + ("" if np.isnan(spread) else f" ± {spread:.{decimals}f}")


def write_tables(folder: Path, table: ComparisonTable) -> None:
    """table.csv with plain numbers; table.md and table.tex to be read, with errors in per cent."""
    write_csv(
        folder / "table.csv",
        [*table.keys, "runs", *(f"{metric}_{part}" for metric in table.metrics for part in ("mean", "std"))],
        [
            [
                *row.settings.values(),
                row.runs,
                *(x for name in table.metrics for x in row.values.get(name, (None, None))),
            ]
            for row in table.rows
        ],
    )
    header = [*table.keys, "runs", *(metric + " (%)" * is_error(metric) for metric in table.metrics)]
    body = [
        [*row.settings.values(), str(row.runs), *(_cell(row, name) for name in table.metrics)] for row in table.rows
    ]

    def markdown(cells: list[str]) -> str:
        special = r"([\\`*\[\]<>|&]|(?<![^\W_])_|_(?![^\W_]))"  # an underscore inside a word is no emphasis
        return "| " + " | ".join(re.sub(special, r"\\\1", cell.replace("\n", " ")) for cell in cells) + " |\n"

    def latex(cells: list[str]) -> str:
        escaped = ("".join(_LATEX.get(mark, "\\" * (mark in "&%$#_{}") + mark) for mark in cell) for cell in cells)
        return " & ".join(escaped) + " \\\\\n"

    write_text(folder / "table.md", "".join(map(markdown, [header, ["---"] * len(header), *body])))
    columns = "l" * len(table.keys) + "r" * (1 + len(table.metrics))
    lines = f"\\hline\n{latex(header)}\\hline\n{''.join(map(latex, body))}\\hline\n"
    write_text(folder / "table.tex", f"\\begin{{tabular}}{{{columns}}}\n{lines}\\end{{tabular}}\n")
