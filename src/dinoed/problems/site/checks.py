"""Whether a site's settings suit its mesh. Nothing here solves an equation."""

import numpy as np

from dinoed.arrays import Array
from dinoed.models.priors.matern import principal_axes
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.geometry.projections import LOCAL, looks_like_degrees, parse_crs, scales
from dinoed.problems.site.layout import Layout
from dinoed.problems.site.schema import SitePrior

CELLS_PER_LENGTH = 2.0  # the fewest that resolve a correlation length
_COARSE_SHARE = 0.25  # of the domain, which may have coarser cells than that
_LONGEST = {True: 10.0, False: 2.0}  # correlation length over the domain's extent, with and without the Robin term
_SCALE_ERROR = 0.01  # of a projection
PECLET_LIMIT = 2.0  # of |v| h / k, above which Galerkin's solution can oscillate


def _cell_extents(mesh: Mesh, direction: Array) -> Array:
    return np.ptp(mesh.points[mesh.cells] @ direction, axis=1)


def _prior_warnings(mesh: Mesh, prior: SitePrior) -> list[str]:
    lengths = np.broadcast_to(prior.correlation_length, mesh.dim)
    axes = principal_axes(mesh.dim, prior.angle).T
    names = [f"the turned {name}" if prior.angle and name != "z" else name for name in "xyz"[: mesh.dim]]
    too_short = []
    too_long = []
    for name, axis, length in zip(names, axes, lengths, strict=True):
        extents = _cell_extents(mesh, axis)
        cell = np.quantile(extents, 1 - _COARSE_SHARE, weights=mesh.volumes, method="inverted_cdf")
        if length < CELLS_PER_LENGTH * cell * (1 - 1e-6):
            too_short.append(f"{length:.4g} against cells of {cell:.3g} along {name}")
        extent = np.ptp(mesh.points @ axis)
        if length > _LONGEST[prior.robin] * extent:
            too_long.append(f"{length:.4g} against an extent of {extent:.4g} along {name}")
    warnings = []
    if too_short:
        warnings.append(
            f"The prior's correlation length is too short for the cell size ({'; '.join(too_short)}), so the field "
            "is smoothed and may vary far less than prior.std says. Check the units, or use cells of at most "
            f"1/{CELLS_PER_LENGTH:g} of that length."
        )
    if too_long:
        warnings.append(
            f"The prior's correlation length is far longer than the domain ({'; '.join(too_long)}), so the field "
            "hardly varies that way, and its standard deviation is not prior.std. "
            "Check the units, or give one length per axis."
        )
    return warnings


def _degree_warnings(layout: Layout) -> list[str]:
    if layout.crs == LOCAL or not looks_like_degrees(layout.mesh.points):
        return []
    return [
        "The mesh's coordinates look like degrees of longitude and latitude, but are taken as lengths. "
        f"Project the mesh; or, if they are lengths, set crs: {LOCAL}."
    ]


def _scale_warnings(layout: Layout) -> list[str]:
    if layout.crs is None or layout.crs == LOCAL or not (crs := parse_crs(layout.crs, "crs")).is_projected:
        return []
    plan = layout.mesh.points[:, :2]
    found = scales(np.array([*plan[plan.argmin(axis=0)], *plan[plan.argmax(axis=0)], plan.mean(axis=0)]), crs)
    if not np.isfinite(found).all():
        return [f"The mesh lies off the map of its projection, {crs.name}. Check crs."]
    worst = found[np.abs(found - 1).argmax()]
    if abs(worst - 1) <= _SCALE_ERROR:
        return []
    return [
        f"The projection {crs.name} makes lengths at the site up to {worst:.3f} times those on the ground, so areas, "
        "flows and heads are off too. Set crs to one made for the place, such as its UTM zone, and give points, "
        "regions and any mesh file in that."
    ]


def _peclet_warnings(layout: Layout) -> list[str]:
    if not layout.site.velocity:
        return []
    peclet = _cell_extents(layout.mesh, np.array(layout.site.velocity)) / layout.coefficient
    if peclet.max() <= PECLET_LIMIT * (1 + 1e-6):
        return []
    return [
        f"The cell Péclet number |v| h / k reaches {peclet.max():.3g}; above {PECLET_LIMIT:g} the solution can "
        "oscillate, and mislead the design. Refine the mesh along the flow, or raise the coefficient."
    ]


def setting_warnings(layout: Layout) -> list[str]:
    of_the_map = *_degree_warnings(layout), *_scale_warnings(layout)
    return [*of_the_map, *_prior_warnings(layout.mesh, layout.site.prior), *_peclet_warnings(layout)]
