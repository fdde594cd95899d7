"""The facets that each boundary condition applies to."""

import itertools
from collections.abc import Mapping

import numpy as np

from dinoed.arrays import Indices
from dinoed.errors import DinoedError
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.problems.site.schema import Boundary


def boundary_facets(mesh: Mesh, name: str, condition: Boundary) -> Indices:
    if condition.where is None:
        try:
            return mesh.boundary(name)
        except DinoedError as error:
            raise DinoedError(f"{error} A boundary can also be given by position, with `where`.") from error
    facets = condition.where.boundary_facets(mesh)
    if not len(facets):
        spans = ", ".join(
            f"{axis} {values.min():.10g} to {values.max():.10g}"
            for axis, values in zip("xyz", mesh.points.T, strict=False)
        )
        raise DinoedError(
            f"boundaries.{name}.where holds no whole facet of the mesh's boundary ({spans}). "
            "Move or widen the region, or refine the mesh there."
        )
    return facets


def facet_set(facets: Indices) -> set[tuple[int, ...]]:
    return set(map(tuple, np.sort(facets, axis=1).tolist()))


def overlap_warnings(conditions: Mapping[str, Boundary], facets: Mapping[str, Indices]) -> list[str]:
    """About facets that have two conditions. Of two fixed values, the later must lie inside the earlier."""
    members = {name: facet_set(some) for name, some in facets.items()}
    warnings = []
    for first, second in itertools.combinations(conditions, 2):
        shared = len(members[first] & members[second])
        if not shared:
            continue
        clash = f"boundaries {first!r} and {second!r} share {shared} facets"
        fixed = [name for name in (first, second) if conditions[name].kind == "value"]
        if not fixed:
            warnings.append(f"The {clash}, where their inflows add up.")
        elif len(fixed) == 1:
            warnings.append(f"The {clash}, where only the fixed value of {fixed[0]!r} counts.")
        elif conditions[first].value == conditions[second].value:
            continue
        elif members[second] < members[first]:
            warnings.append(f"The {clash}. {second!r} lies inside, so its value counts there.")
        else:
            raise DinoedError(
                f"the {clash} but fix different values. Separate them; or, if one lies inside the other, write it last."
            )
    return warnings
