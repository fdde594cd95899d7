"""What a PEST or PEST++ control file says of its parameters, observations and forecasts. Names are in lower case.

The model's command, templates and instructions are never looked at.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.files.pest.options import is_set, names_in, not_understood
from dinoed.files.pest.sections import Record, Section, read_sections, records
from dinoed.files.pest.text import beside, read_lines, require_unique
from dinoed.files.tables.cells import FileSettings
from dinoed.models.sensing.listing import listed

_PARAMETER_COLUMNS = {
    "parnme": "name",
    "partrans": "transform",
    "parchglim": "parchglim",
    "parval1": "value",
    "parlbnd": "lower_bound",
    "parubnd": "upper_bound",
    "pargp": "group",
}
_OBSERVATION_COLUMNS = {"obsnme": "name", "obsval": "value", "weight": "weight", "obgnme": "group"}


@dataclass(frozen=True)
class Parameter:
    name: str
    transform: str  # none, log, fixed or tied
    value: float
    lower: float
    upper: float
    group: str
    std: float | None  # from the column standard_deviation of an external table
    parent: str | None  # that it is tied to
    where: str

    @property
    def is_adjustable(self) -> bool:
        return self.transform in ("none", "log")


@dataclass(frozen=True)
class Observation:
    name: str
    value: float
    weight: float
    group: str
    std: float | None  # from the column standard_deviation of an external table
    is_limit: bool  # whether an external table gives it a less_than or a greater_than


@dataclass(frozen=True)
class Control:
    path: Path
    parameters: dict[str, Parameter]
    observations: dict[str, Observation]
    forecasts: list[str]
    has_prior_information: bool
    correlated_groups: set[str]  # of observations, whose noise is in a covariance file
    options: dict[str, str]  # of PEST++
    notes: list[str]  # for the user

    @property
    def adjustable(self) -> list[Parameter]:
        return [parameter for parameter in self.parameters.values() if parameter.is_adjustable]


def _is_stated(record: Record, key: str) -> bool:
    return record.fields.get(key, "nan") != "nan"


def _stated_std(record: Record) -> float | None:
    if not _is_stated(record, "standard_deviation"):
        return None
    if (std := record.number("standard_deviation")) <= 0:
        raise DinoedError(f"{record.where}: STANDARD_DEVIATION is {std:g}. Make it positive, or leave it empty.")
    return std


def _parameter(record: Record, parents: dict[str, str]) -> Parameter:
    name, transform = record.text("parnme"), record.text("partrans")
    if transform not in ("none", "log", "fixed", "tied"):
        raise DinoedError(f"{record.where}: PARTRANS is {transform[:40]!r}. Write none, log, fixed or tied.")
    value, lower, upper = (record.number(key) for key in ("parval1", "parlbnd", "parubnd"))
    if transform == "log" and min(value, lower, upper) <= 0:
        raise DinoedError(f"{record.where}: {name} is log-transformed, so its value and bounds must be above 0.")
    parent = parents.get(name, record.fields.get("partied")) if transform == "tied" else None
    std = _stated_std(record) if transform in ("none", "log") else None
    return Parameter(name, transform, value, lower, upper, record.fields.get("pargp", ""), std, parent, record.where)


def _parameters(section: Section, files: FileSettings) -> list[Parameter]:
    """After the parameters come lines of two names: a tied parameter and its parent."""
    rows = records(section, _PARAMETER_COLUMNS, files)
    ties = []
    while section.form != "external" and rows and len(rows[-1].fields) == 2:
        ties.append(rows.pop())
    parents = {tie.text("parnme"): tie.text("partrans") for tie in ties}
    parameters = [_parameter(row, parents) for row in rows]
    adjustable = {parameter.name for parameter in parameters if parameter.is_adjustable}
    for parameter in parameters:
        if parameter.transform == "tied" and parameter.parent not in adjustable:
            raise DinoedError(
                f"{parameter.where}: {parameter.name} is tied, but not to an adjustable parameter. Name its parent."
            )
    return parameters


def _tied_by_group(parameters: list[Parameter]) -> list[Parameter]:
    """Each to the first of its group. As in PEST++, one that is a parent already stays on its own."""
    parents = {each.parent for each in parameters}
    first: dict[str, str] = {}
    result = []
    for each in parameters:
        if each.is_adjustable and each.name not in parents and first.setdefault(each.group, each.name) != each.name:
            result.append(replace(each, transform="tied", parent=first[each.group]))
        else:
            result.append(each)
    return result


def _with_decisions_fixed(
    parameters: list[Parameter], options: dict[str, str], path: Path
) -> tuple[list[Parameter], list[str]]:
    """A decision variable is chosen and so not uncertain, and nor is what is tied to it. With notes for the user."""
    fixed, notes = set(), []
    for option in "opt_dec_var_groups", "opt_ext_var_groups":
        groups = names_in(options.get(option, ""))
        if unknown := sorted(set(groups) - {each.group for each in parameters}):
            raise DinoedError(
                f"{path}: ++{option} names {listed(unknown)}, which is not a group of parameters. Correct it."
            )
        if chosen := [each.name for each in parameters if each.is_adjustable and each.group in groups]:
            fixed.update(chosen)
            notes.append(f"The decision variables of ++{option} count as fixed: {listed(chosen, 4)}.")
    return [
        replace(each, transform="fixed", parent=None) if fixed & {each.name, each.parent} else each
        for each in parameters
    ], notes


def _observation(record: Record) -> Observation:
    if (weight := record.number("weight")) < 0:
        raise DinoedError(f"{record.where}: WEIGHT is {weight:g}. Make it 0 or more.")
    name, group = record.text("obsnme"), record.text("obgnme")
    is_limit = _is_stated(record, "less_than") or _is_stated(record, "greater_than")
    return Observation(name, record.number("obsval"), weight, group, _stated_std(record), is_limit)


def _listed_forecasts(value: str, known: set[str], path: Path, encoding: str | None) -> list[str]:
    """++forecasts gives the names, or a file that lists them."""
    names, source = names_in(value), f"{path}: ++forecasts"
    if not known.intersection(names) and len(names) == 1 and (file := beside(path, value)).is_file():
        names = names_in(" ".join(line.text for line in read_lines(file, "list of forecasts", encoding)))
        source = str(file)
        if not names:
            raise DinoedError(f"{file} is empty, but ++forecasts names it. List the forecasts in it.")
    if unknown := [name for name in names if name not in known]:
        raise DinoedError(f"{source} names {listed(unknown)}, which is not an observation. Correct the name.")
    return names


def _is_predicting(control_data: Section | None, options: dict[str, str]) -> bool:
    """Whether PESTMODE is prediction. It follows RSTFLE on the first line of classic control data."""
    first = control_data.lines[0].words if control_data and control_data.lines else []
    return any(word.lower().startswith("predict") for word in [*first, options.get("pestmode", "")])


def _require_counts(control_data: Section | None, parameters: int, observations: int) -> None:
    """The second line of classic control data starts with NPAR and NOBS."""
    if control_data is None or len(control_data.lines) < 2:
        return
    line = control_data.lines[1]
    stated = Record(line.where, dict(zip(("npar", "nobs"), line.words, strict=False)))
    for key, what, count in ("npar", "parameters", parameters), ("nobs", "observations", observations):
        if stated.number(key) != count:
            raise DinoedError(
                f"{line.where}: {key.upper()} is {stated.text(key)}, but the file lists {count} {what}. "
                "Correct it, or restore the lines that were lost."
            )


def _correlated_groups(section: Section | None) -> set[str]:
    """A group's line is its name, perhaps a target, and perhaps a covariance file."""
    if section is None or section.form == "external":
        return set()
    is_number = re.compile(r"[-+\d.eEdD]+").fullmatch
    return {line.words[0].lower() for line in section.lines if not all(map(is_number, line.words[1:]))}


def read_control(path: Path, files: FileSettings) -> Control:
    sections, options = read_sections(path, files.encoding)
    for name in "parameter data", "observation data":
        if name not in sections or not sections[name].lines:
            raise DinoedError(f"{path} has no section '* {name}', or it is empty. Is the file complete?")
    parameters = _parameters(sections["parameter data"], files)
    observations = [_observation(row) for row in records(sections["observation data"], _OBSERVATION_COLUMNS, files)]
    require_unique([parameter.name for parameter in parameters], "parameter", path)
    require_unique([observation.name for observation in observations], "observation", path)
    _require_counts(sections.get("control data"), len(parameters), len(observations))
    if is_set(options, "tie_by_group", path):
        parameters = _tied_by_group(parameters)
    parameters, notes = _with_decisions_fixed(parameters, options, path)
    known = {observation.name for observation in observations}
    forecasts = _listed_forecasts(options.get("forecasts", ""), known, path, files.encoding)
    if _is_predicting(sections.get("control data"), options):
        forecasts += [each.name for each in observations if each.group == "predict" and each.name not in forecasts]
    if ignored := not_understood(options, sections):
        notes.append(
            f"{path.name} has settings that are ignored, and may change what the case means: {', '.join(ignored)}. "
            "The design rests on the parameters, their prior, the weights and the Jacobian or ensemble alone."
        )
    control = Control(
        path=path,
        parameters={parameter.name: parameter for parameter in parameters},
        observations={observation.name: observation for observation in observations},
        forecasts=forecasts,
        has_prior_information=bool(sections.get("prior information", Section("")).lines),
        correlated_groups=_correlated_groups(sections.get("observation groups")),
        options=options,
        notes=notes,
    )
    if not control.adjustable:
        raise DinoedError(f"{path}: every parameter is fixed or tied, so there is nothing to learn. Free some.")
    return control
