"""A PEST control file, cut into its sections, its tables and the options of PEST++."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dinoed.errors import DinoedError
from dinoed.files.pest.options import SYNONYMS
from dinoed.files.pest.text import Line, finite_number, named_by, read_lines
from dinoed.files.tables.cells import FileSettings, Row, read_table

_OPTION = re.compile(r"(\w+)\s*\(([^)]*)\)")


@dataclass(frozen=True)
class Record:
    """A row of one of the tables, in lower case and without its empty fields."""

    where: str
    fields: dict[str, str]

    def text(self, key: str) -> str:
        if key not in self.fields:
            raise DinoedError(f"{self.where}: {key.upper()} is missing. Add it.")
        return self.fields[key]

    def number(self, key: str) -> float:
        return finite_number(self.text(key), key.upper(), self.where)


@dataclass(frozen=True)
class Section:
    form: str  # "external" if its lines name files, "keyword" if they are keys and values, or else empty
    lines: list[Line] = field(default_factory=list)


def _heading(line: Line) -> tuple[str, str]:
    words = line.text.lower().lstrip("* ").split()
    form = words.pop() if words and words[-1] in ("external", "keyword") else ""
    return " ".join(words), form


def _options_in(line: Line) -> list[tuple[str, str]]:
    """Text that is not of the form name(value) counts as an option of that name, which is then not understood."""
    if line.text.count("(") != line.text.count(")"):
        raise DinoedError(f"{line.where}: a bracket is not closed. Write the option on one line, as ++name(value).")
    rest = _OPTION.sub("", line.text).strip("+,; \t")
    return _OPTION.findall(line.text) + ([(rest, "")] if rest else [])


def read_sections(path: Path, encoding: str | None) -> tuple[dict[str, Section], dict[str, str]]:
    """The sections by name; and the options, whether written as ++key(value) or as keywords of the control data."""
    lines = read_lines(path, "control file", encoding)
    if not lines or not lines[0].text.lower().startswith("pcf"):
        raise DinoedError(f"{path} is not a PEST control file, whose first line is pcf. Set problem.file=CASE.pst.")
    sections: dict[str, Section] = {}
    pairs: list[tuple[str, str]] = []
    section = Section("")
    for line in lines[1:]:
        if line.text.startswith("++"):
            pairs += [] if line.text.startswith("++#") else _options_in(line)
        elif line.text.startswith("*"):
            name, form = _heading(line)
            if name in sections:
                raise DinoedError(f"{line.where}: this is a second section '* {name}'. Join the two.")
            section = sections[name] = Section(form)
        elif section.form == "keyword":
            key, *rest = line.text.split(maxsplit=1)
            pairs.append((key, "".join(rest)))
        else:
            section.lines.append(line)
    options: dict[str, str] = {}
    for key, value in pairs:
        name = SYNONYMS.get(key.lower(), key.lower())
        earlier = f"{options[name]}," if name == "forecasts" and name in options else ""
        options[name] = earlier + value.strip().strip("\"'")
    return sections, options


def _external_records(line: Line, columns: dict[str, str], files: FileSettings) -> Iterator[Record]:
    """The line is a file's name, and then perhaps `sep X` and `missing_values X`. The delimiter is found anyway."""
    name, *rest = line.words
    settings = dict(zip(map(str.lower, rest[::2]), map(str.lower, rest[1::2]), strict=False))
    blank = {"", settings.get("missing_values", "")}
    key = next(iter(columns))

    def header_of(rows: list[Row]) -> list[str]:
        texts = [re.sub(r"[\s-]+", "_", str(cell).lower()) for cell in rows[0][1]] if rows else []
        return [next((own for own, alias in columns.items() if alias == text), text) for text in texts]

    def is_header(rows: list[Row]) -> int:
        return int(key in header_of(rows))

    table = read_table(named_by(line.path, name), files, is_header, f"first row with the column {key}")
    header = header_of(table.rows)
    for number, cells in table.rows[1:]:
        texts = [table.text(cell).lower() for cell in cells]
        if any(texts[len(header) :]):
            raise DinoedError(
                f"{table.where(number)}: {len(texts)} fields under a header of {len(header)}. Align them."
            )
        if not texts[0].startswith("#"):
            pairs = zip(header, texts, strict=False)
            yield Record(table.where(number), {column: text for column, text in pairs if text not in blank})


def records(section: Section, columns: dict[str, str], files: FileSettings) -> list[Record]:
    """`columns` are PEST's names of the fields in their order, each with its other name in external tables."""
    if section.form == "external":
        return [record for line in section.lines for record in _external_records(line, columns, files)]
    return [Record(line.where, dict(zip(columns, line.text.lower().split(), strict=False))) for line in section.lines]
