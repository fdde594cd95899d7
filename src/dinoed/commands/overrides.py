"""Hydra's overrides and errors, made to suit people: paths need no quotes, and a mistake gets one line."""

import re
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, MissingConfigException

from dinoed.errors import DinoedError
from dinoed.schema import suggest

CONF = Path(__file__).parents[1] / "conf"
_TEXT_KEYS = re.compile(
    r"checkpoint|measurements|paths\.\w+|[\w.]+\.(file|hippyflow|candidates|covariance|python|uri|storage|address|sheet)"
    r"|tracking\.(experiment|name)|files\.columns\.\w+"
)
_SENSOR_LISTS = ("design.installed", "design.forbidden", "design.own")


def _names_as_text(items: str) -> str:
    """Hydra would read the names 1.10, 1_2, 1e3 and true as other things. Only a plain integer stays a number."""

    def quoted(found: re.Match[str]) -> str:
        item = found[0].strip()
        stays = not item or item[0] in "'\"" or re.fullmatch(r"0|[1-9]\d*", item) or re.search(r"['\"\\]", item)
        return item if stays else f"'{item}'"

    return re.sub(r"""\s*'(\\.|[^'])*'|\s*"(\\.|[^"])*"|[^,]+""", quoted, items)


def as_text(override: str, multirun: bool) -> str:
    """Quote a path or a name, so that its spaces, accents, brackets and commas mean nothing to Hydra."""
    key, equals, value = override.partition("=")
    if key in _SENSOR_LISTS and "${" not in value and re.fullmatch(r"\[[^][]*\](,\[[^][]*\])*", value):
        return key + "=" + re.sub(r"\[([^][]*)\]", lambda found: f"[{_names_as_text(found[1])}]", value)
    if not equals or value[:1] in "'\"" or value == "null" or "${" in value or (multirun and "," in value):
        return override
    if not _TEXT_KEYS.fullmatch(key) and not (key == "design.own" and not value.startswith("[")):
        return override
    return key + "='" + re.sub(r"(\\*)('|$)", lambda found: found[1] * 2 + found[2].replace("'", "\\'"), value) + "'"


def replacing_spaces(overrides: list[str]) -> list[str]:
    """Hydra would merge a new range or list of a search space into the old one. Clear the old one first."""
    cleared = []
    for override in overrides:
        if found := re.match(r"(search\.space\.\w+\.[\w.]+)=[\[{]", override):
            cleared.append(f"{found[1]}=null")
        cleared.append(override)
    return cleared


def require_readable(overrides: list[str]) -> None:
    parser = OverridesParser.create()
    for override in overrides:
        try:
            parsed = parser.parse_override(override)
        except HydraException:
            raise DinoedError(
                f"Cannot read the override {override!r}. Write key=value, and put text with special characters in "
                "quotes of its own, as in \"design.installed=['Well #1']\"."
            ) from None
        group, options = parsed.key_or_group, sorted(path.stem for path in (CONF / parsed.key_or_group).glob("*.yaml"))
        if options and (parsed.is_delete() or parsed.value() is None) and group != "experiment":
            raise DinoedError(f"{group} cannot be left out. Choose from: {', '.join(options)}.")
        if options and not parsed.is_sweep_override() and not isinstance(parsed.value(), str | list | dict | None):
            raise DinoedError(f"There is no {override}. Choose from: {', '.join(options)}; or set {group}.KEY=VALUE.")


def _known_keys() -> list[str]:
    from dinoed.jobs.config import Config, flatten

    config = Config.parse({"problem": {"name": "diffusion"}, "paths": {"root": "."}})
    return [*flatten(config.model_dump()), *(group.name for group in CONF.iterdir() if group.is_dir())]


def explain(error: Exception) -> DinoedError:
    text = str(error) or str(error.__cause__)
    if isinstance(error, MissingConfigException) and error.options and error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        return DinoedError(f"There is no {group}={option}. Choose from: {', '.join(error.options)}.")
    if found := re.search(r"Could not override '([^']*)'", text):
        key, known = found[1], _known_keys()
        if key in known and key.startswith(("search.", "executor.")):
            return DinoedError(f"{key} needs {'search=architecture' if key[0] == 's' else 'executor=dask'}.")
        return DinoedError(f"Unknown key {key}.{suggest(key, known)} `dinoed train --cfg job` lists the keys.")
    if found := re.search(r"Ambiguous value for argument '(.*)'", text):
        return DinoedError(f"{found[1]} has several values. Add -m to run each, or write a list as [a,b].")
    return DinoedError(" ".join(" ".join(text.splitlines()[:3]).split()))
