"""Many rows in one message."""

from collections.abc import Sequence


def listed(items: Sequence[str], limit: int = 12, separator: str = ", ") -> str:
    """The first few items, and how many more there are."""
    rest = [f"and {len(items) - limit:,} more"] if len(items) > limit else []
    return separator.join([*items[:limit], *rest])


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
