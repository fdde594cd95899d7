"""Names beside points on a map, each on the side where it hides least."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox

from dinoed.arrays import Array
from dinoed.report.style import literal

_MARKER = 5.0  # its radius, in points
_SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))


def _shared(one: Bbox, other: Bbox) -> float:
    both = Bbox.intersection(one, other)
    return both.width * both.height if both else 0.0


def _put(text: Any, side: tuple[int, int]) -> None:
    reach = _MARKER if all(side) else 1.5 * _MARKER
    text.xyann = reach * side[0], reach * side[1]
    text.set(ha=("center", "left", "right")[side[0]], va=("center", "bottom", "top")[side[1]])


class _Placer(Artist):
    """It draws nothing. It comes just before the names, when the map's size is settled, and moves them."""

    def __init__(self, texts: list[Any], frame: Any, marked: list[Array]) -> None:
        super().__init__()
        self._texts, self._frame, self._marked = texts, frame, marked

    def draw(self, renderer: Any) -> None:
        radius, frame = renderer.points_to_pixels(_MARKER), self._frame.get_window_extent(renderer)
        centres = self._frame.transData.transform([*(text.xy for text in self._texts), *self._marked])
        taken = [Bbox(np.array([centre - radius, centre + radius])) for centre in centres]

        def hidden(text: Any, side: tuple[int, int]) -> int:
            _put(text, side)
            box = text.get_window_extent(renderer)
            return round(box.width * box.height - _shared(box, frame) + sum(_shared(box, other) for other in taken))

        for text in self._texts:
            _put(text, _SIDES[int(np.argmin([hidden(text, side) for side in _SIDES]))])
            taken.append(text.get_window_extent(renderer))


def label_points(axis: Any, names: Sequence[str], points: Array, others: Sequence[Array] = ()) -> None:
    """A name that stands twice at one point is written once. Names keep clear of the `others` points too."""
    halo = [patheffects.withStroke(linewidth=2.2, foreground="white")]
    style = {"textcoords": "offset points", "size": 8, "path_effects": halo, "zorder": 5, "in_layout": False}
    distinct = dict.fromkeys((name, tuple(point[:2])) for name, point in zip(names, points.tolist(), strict=True))
    if texts := [axis.annotate(literal(name), point, (0, 0), **style) for name, point in distinct]:
        axis.add_artist(_Placer(texts, axis, [point[:2] for point in others])).set(zorder=4, in_layout=False)
