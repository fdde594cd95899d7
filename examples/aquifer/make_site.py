"""Writes aquifer.msh and wells.csv. The site is made up; yours would come from Gmsh and a spreadsheet."""

import csv
from pathlib import Path

import meshio
import numpy as np
from matplotlib.path import Path as Outline
from scipy.spatial import Delaunay, KDTree

HERE, ORIGIN, SPACING = Path(__file__).parent, np.array([512_000.0, 4_180_000.0]), 110.0
GROUPS = {"river": (1, 1), "hills": (2, 1), "closed": (3, 1), "sand": (4, 2), "wellfield": (5, 2)}


def ring(count: int, centre: list[float], axes: list[float], waves: float) -> np.ndarray:
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    radius = 1 + waves * (np.sin(3 * angle + 0.6) + 0.5 * np.cos(5 * angle))
    return centre + axes * (radius * np.array([np.cos(angle), np.sin(angle)])).T


def lattice(step: float, margin: float) -> np.ndarray:
    rows = range(int(-1800 / step), int(1800 / step))
    points = step * np.array(
        [(i + j % 2 / 2, 0.866 * j) for j in rows for i in range(int(-2500 / step), int(2500 / step))]
    )
    return points[inside(points) & (KDTree(np.vstack([edge, outcrop])).query(points)[0] > margin)]


def inside(points: np.ndarray) -> np.ndarray:
    return Outline(edge).contains_points(points) & ~Outline(outcrop).contains_points(points)


edge, outcrop = ring(108, [0, 0], [2000, 1300], 0.11), ring(20, [-450, 150], [380, 280], 0.08)
points = np.vstack([edge, outcrop, lattice(SPACING, 0.7 * SPACING)]).round(1)
cells = Delaunay(points).simplices
cells = cells[inside(points[cells].mean(axis=1))]
lines = np.column_stack([np.arange(len(edge)), np.roll(np.arange(len(edge)), -1)])
east = points[lines].mean(axis=1)[:, 0]
tags = [
    np.select([east > 1550, east < -1550], [1, 2], 3),
    np.where(np.linalg.norm(points[cells].mean(axis=1) - [650, -350], axis=1) < 480, 5, 4),
]
mesh = meshio.Mesh(
    np.pad(points + ORIGIN, ((0, 0), (0, 1))),
    [("line", lines), ("triangle", cells)],
    cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
    field_data={name: np.array(entry) for name, entry in GROUPS.items()},
)
meshio.gmsh.write(HERE / "aquifer.msh", mesh, fmt_version="2.2", binary=False, float_fmt=".1f")

wells = lattice(360.0, 150.0)
wells += np.random.default_rng(0).uniform(-60, 60, wells.shape)
with (HERE / "wells.csv").open("w", newline="") as file:
    table = csv.writer(file, lineterminator="\n")
    table.writerow(["name", "x", "y", "cost"])
    for number, (x, y) in enumerate(wells, start=1):  # drilling is deeper, and dearer, towards the hills
        table.writerow([f"W{number:02d}", round(ORIGIN[0] + x), round(ORIGIN[1] + y), 100 * round(100 - x / 40)])
