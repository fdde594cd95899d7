"""Names beside points on a map, each on the side where it hides least."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.transforms import Bbox

from dinoed.arrays import Array
from dinoed.report.style import literal

_MARKER = 5.0  # its radius, in points
_HALO = 2.2  # the width of the white line around letters, in points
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
        drawn = self._frame.dataLim.transformed(self._frame.transData).padded(-renderer.points_to_pixels(_HALO))
        centres = self._frame.transData.transform([*(text.xy for text in self._texts), *self._marked])
        taken = [Bbox(np.array([centre - radius, centre + radius])) for centre in centres]

        def cost(text: Any, side: tuple[int, int]) -> tuple[int, int]:
            """What is hidden; then what lies over the map's edge, where a name looks cut off."""
            _put(text, side)
            box = text.get_window_extent(renderer)
            area, covered = box.width * box.height, sum(_shared(box, other) for other in taken)
            return round(area - _shared(box, frame) + covered), round(area - _shared(box, drawn))

        for text in self._texts:
            _put(text, min(_SIDES, key=partial(cost, text)))
            taken.append(text.get_window_extent(renderer))


def label_points(axis: Any, names: Sequence[str], points: Array, others: Sequence[Array] = ()) -> None:
    """A name that stands twice at one point is written once. Names keep clear of the `others` points too."""
    halo = [patheffects.withStroke(linewidth=_HALO, foreground="white")]
    style = {"textcoords": "offset points", "size": 8, "path_effects": halo, "zorder": 5, "in_layout": False}
    distinct = dict.fromkeys((name, tuple(point[:2])) for name, point in zip(names, points.tolist(), strict=True))
    if texts := [axis.annotate(literal(name), point, (0, 0), **style) for name, point in distinct]:
        axis.add_artist(_Placer(texts, axis, [point[:2] for point in others])).set(zorder=4, in_layout=False)
