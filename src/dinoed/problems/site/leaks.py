"""Whether a site's leaks suit its mesh."""

import itertools

import numpy as np

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.problems.site.layout import Layout

_TRIED = 17  # points along each side of a leak's box


def leak_boxes(layout: Layout) -> dict[str, Array]:
    """For each leak, the lowest and the highest corner of where it may be, (2, dim)."""
    transport = layout.site.transport
    boxes = {name: np.array([leak.at, leak.at]) for name, leak in (transport.leaks if transport else {}).items()}
    for unknown in layout.file.unknowns:
        match unknown.keys:
            case ("transport", "leaks", name, "at", axis):
                boxes[str(name)][:, axis] = unknown.distribution.support()
    return boxes


def leak_warnings(layout: Layout) -> list[str]:
    """A place outside the mesh is refused, since the leak would then crowd on the boundary."""
    mesh, transport, warnings = layout.mesh, layout.site.transport, []
    for name, box in leak_boxes(layout).items():
        key = f"transport.leaks.{name}"
        if not np.isfinite(box).all():
            raise DinoedError(f"{key}: its place has no bounds, so it may be outside the mesh. Give a box, as within.")
        places = np.array(list(itertools.product(*np.linspace(box[0], box[1], _TRIED).T)))
        cells = mesh.locate(places)[0]
        for place in places[cells < 0]:
            raise DinoedError(f"{key} may be at {place.tolist()}, which is outside the mesh. Move or narrow it.")
        size = np.median(np.ptp(mesh.points[mesh.cells[cells]], axis=1).max(axis=1))
        if transport and transport.leaks[name].radius < size / 2:
            warnings.append(
                f"{key}.radius is under half of the cells there, which are about {size:.3g}. The leak then jumps "
                "from one mesh point to the next as its place changes. Refine the mesh, or widen the leak."
            )
    return warnings
