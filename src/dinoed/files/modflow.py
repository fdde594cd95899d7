"""A copy of the input of a MODFLOW 6 simulation that runs in any folder, and writes nothing outside it.

MODFLOW gets the user's own text, so it reads the same numbers and makes the same complaints as it would there. The
copy only has other names for the files, no requests for output, and no models but those solved with the flow model.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.files.opening import require_file
from dinoed.models.modflow.inputs import SIMULATION, SimulationInput, copy_name
from dinoed.models.sensing.listing import listed
from dinoed.schema import suggest

_ENCODING = "latin-1"  # which keeps every byte
_WORD = re.compile(r"'([^']*)'|\"([^\"]*)\"|([^\s,]+)")
_COMMENT = ("#", "!", "//")
_KEYWORD = re.compile(r"^[\s,]*[A-Za-z]|FILEIN|FILEOUT|HEAD_LIMIT", re.IGNORECASE)  # lines of numbers have none
_FILE_TYPE = re.compile(r"[A-Z]+6")
_ONLY_OUTPUT = re.compile(r"OC6|OBS6|LIST|NOGRB|CONTINUE|(PRINT|SAVE|EXPORT)_\w+|MEMORY_PRINT_OPTION|PROFILE_OPTION")

# What the derivatives cannot follow: the rest keeps a state besides the heads, or couples cells outside the matrix.
_EXACT = {"DIS", "DISV", "IC", "NPF", "STO", "HFB", "GNC", "CHD", "WEL", "DRN", "RIV", "GHB", "RCH", "EVT", "MAW"}
_EXACT |= {"RCHA", "EVTA", "TS", "TAS", "NCF"}
_INEXACT_OPTIONS = {"RHS": "XT3D RHS", "EXPLICIT": "GNC EXPLICIT", "HEAD_LIMIT": "MAW HEAD_LIMIT"}
_INEXACT_OPTIONS["FLOWING_WELLS"] = "MAW FLOWING_WELLS"
_TAKE_K_ONCE = {"HFB", "MAW", "GNC"}
_REFUSED = {
    "DISU": "an unstructured grid (DISU). Only DIS and DISV grids are supported",
    "ATS": "adaptive time steps (ATS), which differ from run to run. Give the stress periods fixed steps",
    "BUY": "variable density (BUY), which ties the flow to a transport model. Only flow by itself is supported",
    "VSC": "variable viscosity (VSC), which ties the flow to a transport model. Only flow by itself is supported",
}


def _words(line: str) -> list[str]:
    """As MODFLOW splits them, up to a comment."""
    words: list[str] = []
    for single, double, bare in _WORD.findall(line):
        if bare.startswith(_COMMENT if not words else ("#", "!")):
            break
        words.append(single or double or bare)
    return words


def _blocks(path: Path) -> dict[str, list[list[str]]]:
    """The lines of a short file as words, by the name of their block."""
    blocks: dict[str, list[list[str]]] = {}
    lines = None
    for words in filter(None, map(_words, path.read_text(_ENCODING).split("\n"))):
        if words[0].upper() == "BEGIN" and len(words) > 1:
            lines = blocks.setdefault(words[1].upper(), [])
        elif words[0].upper() == "END":
            lines = None
        elif lines is not None:
            lines.append(words)
    return blocks


@dataclass
class _Copier:
    folder: Path  # that of the simulation, where all relative paths start
    files: dict[str, bytes] = field(default_factory=dict)
    originals: dict[str, str] = field(default_factory=dict)  # of each copy, its name as the user wrote it
    packages: dict[str, dict[str, str]] = field(default_factory=dict)  # of each file, those that it names, by type
    inexact: dict[str, None] = field(default_factory=dict)

    def copy(self, written: str) -> str:
        """The name of the file's copy. One that does not exist gets none, and MODFLOW says so."""
        if known := [name for name, original in self.originals.items() if original == written]:
            return known[0]
        name = copy_name(len(self.originals))
        self.originals[name], self.packages[name] = written, {}
        in_bytes = written.encode(_ENCODING).decode(errors="surrogateescape")
        paths = [self.folder / in_bytes, self.folder / in_bytes.replace("\\", "/")]
        if found := [path for path in paths if path.is_file()]:
            content = found[0].read_bytes()
            self.files[name] = content if b"\0" in content else self._text(name, content)
        return name

    def _text(self, name: str, content: bytes) -> bytes:
        lines = (line.decode(_ENCODING) for line in content.splitlines())  # as text, it would also split at byte 0x85
        copied = (self._line(name, line) if _KEYWORD.search(line) else line for line in lines)
        return "".join(f"{line}\n" for line in copied).encode(_ENCODING)

    def _line(self, name: str, line: str) -> str:
        words = _words(line)
        keys = [word.upper() for word in words]
        if not keys or _ONLY_OUTPUT.fullmatch(keys[0]) or "FILEOUT" in keys:
            return ""
        self.inexact |= {_INEXACT_OPTIONS[key]: None for key in keys[:2] if key in _INEXACT_OPTIONS}
        before_file = [at for at, key in enumerate(keys[:-1]) if key in ("FILEIN", "OPEN/CLOSE")]
        is_package = len(keys) > 1 and bool(_FILE_TYPE.fullmatch(keys[0]))
        if not (before_file or is_package):
            return line
        at = before_file[0] + 1 if before_file else 1
        words[at] = self.copy(words[at])
        if is_package:
            self._note(kind := keys[0].removesuffix("6"), name)
            self.packages[name][kind] = words[at]
        return " ".join(f"'{word}'" if " " in word else word for word in words)

    def _note(self, kind: str, name: str) -> None:
        if kind in _REFUSED:
            raise DinoedError(f"{self.folder / self.originals[name]} asks for {_REFUSED[kind]}.")
        if kind not in _EXACT:
            self.inexact[kind] = None


def _flow_model(models: dict[str, list[str]], wanted: str | None, path: Path) -> str:
    names = [words[2] for words in models.values()]
    if not names:
        raise DinoedError(f"{path} lists no flow model (GWF6). It must be the name file of a MODFLOW 6 simulation.")
    if wanted is None and len(names) > 1:
        raise DinoedError(f"{path} has the flow models {listed(names)}. Name one with the key model.")
    if wanted is not None and wanted.upper() not in models:
        raise DinoedError(f"{path} has no flow model {wanted!r}, only {listed(names)}.{suggest(wanted, names)}")
    return (wanted or names[0]).upper()


def _name_file(blocks: dict[str, list[list[str]]]) -> bytes:
    text = "".join(
        f"BEGIN {block}\n" + "".join(" ".join(words) + "\n" for words in lines) + f"END {block.split()[0]}\n"
        for block, lines in blocks.items()
    )
    return text.encode(_ENCODING)


def read_simulation(path: Path, model: str | None = None) -> SimulationInput:
    """From the simulation's name file, or its folder. `model` names the flow model, if there are several."""
    path = require_file(path / SIMULATION if path.is_dir() else path, "simulation's name file", 10)
    blocks, copier = _blocks(path), _Copier(path.parent)
    flow = {words[2].upper(): words for words in blocks.get("MODELS", []) if words[0].upper() == "GWF6" and words[2:]}
    model = _flow_model(flow, model, path)
    solutions = [words for words in blocks.get("SOLUTIONGROUP", []) if model in map(str.upper, words[2:])]
    timing = [words for words in blocks.get("TIMING", []) if words[1:]]
    if not (solutions and timing):
        raise DinoedError(f"{path} gives the model {model} no {'solver (IMS6)' if timing else 'timing (TDIS6)'}.")
    together = [name for name in flow if name in map(str.upper, solutions[0][2:])]
    exchanges = [words for words in blocks.get("EXCHANGES", []) if {*map(str.upper, words[2:4])} <= {*together}]

    def copied(words: list[str], *rest: str) -> list[str]:
        return [words[0], copier.copy(words[1]), *(rest or words[2:])]

    solver = copied(solutions[0], *together)
    kept = {
        "OPTIONS": [words for words in blocks.get("OPTIONS", []) if words[0].upper() == "NOCHECK"],
        "TIMING": [copied(timing[0])],
        "MODELS": [copied(flow[name]) for name in together],
        "EXCHANGES": [copied(words) for words in exchanges if words[2:]],
        "SOLUTIONGROUP 1": [solver],
    }
    packages = copier.packages[copier.copy(flow[model][1])]
    return SimulationInput(
        files=copier.files | {SIMULATION: _name_file(kept)},
        originals=copier.originals,
        model=model,
        solver=solver[1],
        flow=packages.get("NPF", ""),
        grid=packages.get("DIS") or packages.get("DISV", ""),
        inexact=tuple(copier.inexact),
        takes_k_once=bool(copier.inexact or exchanges or _TAKE_K_ONCE & packages.keys()),
    )
