"""Each folder of ../shared/site-cases, run by its `cmd`, does what its `expect` says."""

import json
import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from support import REPOSITORY, Cli

CASES = REPOSITORY.parent / "shared/site-cases"
pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="needs ../shared/site-cases")
RESULTS = {"infer": "posterior.json", "design": "design.json", "check": "check.json"}
PLAIN = 6.772553  # the D of the site that most cases are a form of


@dataclass
class Outcome:
    out: Path
    result: dict | None  # None after a refusal
    said: str  # the refusal, or the warnings in the result


def gives(expected):
    return lambda run: run.result is not None and run.result["D"] == pytest.approx(expected, abs=1.5e-6)


def refuses(pattern):
    return lambda run: run.result is None and re.search(pattern, run.said)


def says(pattern):
    return lambda run: re.search(pattern, run.said)


def is_accepted(run):
    return run.result is not None


def either(*outcomes):
    return lambda run: any(outcome(run) for outcome in outcomes)


def has_the_prior_it_asked_for(run):
    return np.abs(np.load(run.out / "fields.npz")["prior_std"] / 0.5 - 1).max() < 0.15


def avoids_the_forbidden_wells(run):
    return sorted(run.result["coordinates"]) == [[150, 150], [600, 400]]


EXPECTED = {
    "boundary-submesh": gives(PLAIN),
    "commented-row": either(gives(6.139012), says("row 4")),
    "dolfin-xml": refuses("no boundary has a value"),  # the mesh is read; the site has no boundaries
    "head-column": gives(PLAIN),
    "high-peclet": says(r"\|v\| h / k reaches 125"),
    "latlon-table": refuses("(?i)(latitude.*longitude|longitude.*latitude).*project"),
    "layered-prior-std": has_the_prior_it_asked_for,
    "mesh-without-groups": refuses("where.*no physical groups"),
    "msh-4.0": either(gives(PLAIN), refuses(r"4\.0")),
    "nested-wells": is_accepted,
    "no-flow": refuses("no sensor depends on the unknown field"),
    "noise-unit": either(gives(PLAIN), says(r"\bm\b.*\bcm\b|\bcm\b.*\bm\b")),
    "overlapping-zones-order": gives(7.80973),
    "quads": either(is_accepted, refuses("Recombine")),
    "repeated-measurements": says("36 rows are at 3 places.*independent"),
    "reversed-curve": gives(PLAIN),
    "river-not-embedded": says("'canal'.*not.*(edges|part) of the mesh"),
    "river-not-embedded-message": refuses("'ditch'.*not part of the mesh"),
    "save-all": gives(PLAIN),
    "second-order": either(gives(PLAIN), refuses("Mesh.ElementOrder")),
    "short-correlation": says("correlation length is too short.*0.4 against"),
    "topography-z": lambda run: gives(PLAIN)(run) and says(r"\bz\b")(run),
    "two-groups-by-number": gives(PLAIN),
    "unmerged-interface": either(lambda run: run.result and abs(run.result["D"] - 8.30744) < 1e-3, refuses("500")),
    "vtu-empty-field-array": gives(4.015026),
    "vtu-two-pieces": either(gives(4.015026), refuses("pieces")),
    "well-id-column": avoids_the_forbidden_wells,
    "xdmf-two-grids": gives(PLAIN),
}


def test_every_case_is_listed():
    assert {folder.name for folder in CASES.iterdir() if folder.is_dir()} == set(EXPECTED)


@pytest.mark.parametrize("case", EXPECTED)
def test_case(case, tmp_path, monkeypatch):
    monkeypatch.chdir(CASES / case)
    _, command, *overrides = shlex.split(Path("cmd").read_text())
    cli, out = Cli(tmp_path, ["executor.workers=1"]), tmp_path / "out"
    if cli.run(command, f"paths.out={out}", *overrides) == 0:
        result = json.loads((out / RESULTS[command]).read_text())
        run = Outcome(out, result, " ".join(result["warnings"]))
    else:
        run = Outcome(out, None, cli.errors)
    assert EXPECTED[case](run), f"{Path('expect').read_text()}\nNow: {run.said or cli.output}"
