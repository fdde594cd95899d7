"""Finding the passwords and tokens in URIs, so that no file and no message holds them."""

import re
from collections.abc import Callable, Mapping
from typing import Any

HIDDEN = "***"
# Users do not escape their passwords, so a login reaches to the last @, whatever it holds.
_LOGIN = re.compile(r"(?<=://)[^/:]*(?::(?:(?!://).)*)?(?=@)")
_OPTION = re.compile(r"(?i)([?&;][\w.-]*(?:pass|pwd|secret|token|key|sig|credential|odbc_connect)[\w.-]*=)([^&]*)")


def replace_secrets(value: str, stand_in: Callable[[str], str]) -> str:
    """One value, with `stand_in(secret)` for its login and its secret options if it is a URI."""
    if "://" not in value:
        return value
    value = _OPTION.sub(lambda option: option[1] + stand_in(option[2]), value)
    return _LOGIN.sub(lambda login: stand_in(login[0]), value)


def redacted(value: Any) -> Any:
    """A value, or a tree of them, without its secrets."""
    if isinstance(value, Mapping):
        return {key: redacted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [redacted(item) for item in value]
    return replace_secrets(value, lambda _: HIDDEN) if isinstance(value, str) else value


def without_passwords(text: str, uri: str = "") -> str:
    """A message without the secrets of its URIs. Drivers also quote pieces of a `uri` that they have split wrongly."""
    passwords: list[str] = []

    def note(secret: str) -> str:
        passwords.append(secret.partition(":")[2] or secret)
        return HIDDEN

    shown = replace_secrets(uri, note)
    text = re.sub(r"\S+", lambda word: redacted(word[0]), text.replace(uri, shown))
    for piece in sorted(re.findall(r"[^\W_]+", " ".join(passwords)), key=len, reverse=True):
        text = re.sub(rf"(?i)(?<![^\W_]){piece}(?![^\W_])", HIDDEN, text)
    return text


def reason_of(error: BaseException, uri: str = "") -> str:
    """The first cause of a library's error, in one short line with no secret."""
    while deeper := error.__cause__ or error.__context__:
        error = deeper
    return " ".join(without_passwords(str(error) or type(error).__name__, uri).split())[:200]
