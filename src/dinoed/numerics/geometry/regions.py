"""Parts of the domain: a box, a circle or ball, a polygon, or a named zone of the mesh."""

from typing import Self

import numpy as np
from pydantic import model_validator

from dinoed.arrays import Array, Indices
from dinoed.errors import DinoedError
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.schema import Positive, Schema


class Region(Schema):
    """`box: [low corner, high corner]`, `centre` with `radius`, `polygon: [vertices]` or `zone: name`.

    A shape given in two coordinates extends through all depths of a 3D domain.
    """

    box: tuple[list[float], list[float]] | None = None
    centre: list[float] | None = None
    radius: Positive | None = None
    polygon: list[tuple[float, float]] | None = None
    zone: str | int | None = None

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self.require_one_shape()
        return self

    def require_one_shape(self) -> None:
        shapes = [self.box, self.centre, self.polygon, self.zone]
        if sum(shape is not None for shape in shapes) != 1 or (self.centre is None) != (self.radius is None):
            raise ValueError("give one of box, centre with radius, polygon and zone")
        if self.box and len(self.box[0]) != len(self.box[1]):
            raise ValueError("the box's corners need the same number of coordinates")
        if self.polygon is not None and len(self.polygon) < 3:
            raise ValueError("a polygon needs three vertices or more")

    def contains(self, points: Array, mesh: Mesh | None) -> Array:
        """A mask over points (count, dim)."""
        if self.zone is not None:
            if mesh is None:
                raise DinoedError(f"The problem has no mesh, and so no zone {self.zone!r}. Give a shape instead.")
            return np.isin(mesh.locate(points)[0], mesh.zone(self.zone))
        shape = np.array(self.box or self.centre or self.polygon)
        if not 0 < shape.shape[-1] <= points.shape[1]:
            raise DinoedError(f"A region has {shape.shape[-1]} coordinates but the domain has {points.shape[1]}.")
        points = points[:, : shape.shape[-1]]
        slack = 1e-12 * np.abs(shape).max()  # a point on the edge is inside, whatever the rounding
        if self.box:
            return ((points >= shape.min(axis=0) - slack) & (points <= shape.max(axis=0) + slack)).all(axis=1)
        if self.radius:
            return np.linalg.norm(points - shape, axis=1) <= self.radius + slack
        from matplotlib.path import Path

        outline = Path(np.vstack([shape, shape[:1]]), closed=True)
        return outline.contains_points(points, radius=2 * slack) | outline.contains_points(points, radius=-2 * slack)

    def boundary_facets(self, mesh: Mesh) -> Indices:
        """The facets of the mesh's boundary that lie wholly in the region, as vertices."""
        corners = mesh.points[mesh.outline]
        inside = self.contains(corners.mean(axis=1), mesh)
        if self.zone is None:  # a vertex belongs to several zones, but the centre of a boundary facet to one cell
            inside &= self.contains(corners.reshape(-1, mesh.dim), mesh).reshape(-1, mesh.dim).all(axis=1)
        return mesh.outline[inside]
