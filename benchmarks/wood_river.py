"""The Wood River site in the form that release 692dd61 can read too: a Gmsh file, and the 99 measured wells."""

import csv
from pathlib import Path

import meshio
import numpy as np
import yaml

from dinoed.problems.settings import LimitSettings
from dinoed.problems.site import read_layout

EXAMPLE = Path(__file__).parents[1] / "examples" / "wood-river"


def write_site(folder: Path) -> Path:
    layout = read_layout(EXAMPLE / "wood-river.yaml", LimitSettings())
    mesh, path = layout.mesh, folder / "wood-river.yaml"
    folder.mkdir(parents=True, exist_ok=True)
    blocks = [("triangle", mesh.cells), *(("line", facets) for facets in layout.facets.values())]
    tags = [np.full(len(cells), 1 + number) for number, (_, cells) in enumerate(blocks)]
    names = {"valley": [1, 2]} | {name: [2 + number, 1] for number, name in enumerate(layout.facets)}
    data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    points = np.column_stack([mesh.points, np.zeros(len(mesh.points))])
    meshio.write(folder / "valley.msh", meshio.Mesh(points, blocks, {}, data, names), "gmsh22", binary=False)

    with (EXAMPLE / "heads-2006-10.csv").open() as table:
        wells = [f"W{row['well_id']},{row['easting']},{row['northing']}" for row in csv.DictReader(table)]
    (folder / "wells.csv").write_text("\n".join(["name,x,y", *wells]))
    keys = yaml.safe_load((EXAMPLE / "wood-river.yaml").read_text())
    boundaries = {name: {"value": condition["value"]} for name, condition in keys["boundaries"].items()}
    path.write_text(yaml.safe_dump(keys | {"mesh": "valley.msh", "boundaries": boundaries}))
    return path
