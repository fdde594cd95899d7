"""The digest of a site's physics, which its samples and checkpoints must match."""

from typing import Any

from dinoed.arrays import digest
from dinoed.priors.matern import ROBIN_CORRECTION, MaternPrior
from dinoed.problems.site.layout import Layout
from dinoed.problems.site.schema import Site

_NOT_PHYSICS = {"mesh", "facets", "tags", "crs", "candidates", "noise_std", "budget"}

# Stored digests hold these defaults. Any other key enters only when it is set, so a new key changes no identity.
_SITE = {"equation": "diffusion", "coefficient": 1.0, "velocity": None, "source": 0.0, "point_sources": []}
_PRIOR = {"mean": 0.0, "angle": 0.0, "robin": True}
_BOUNDARY = {"value": None, "flux": None, "exchange": None}


def _definition(site: Site) -> dict[str, Any]:
    given = site.model_dump(exclude=_NOT_PHYSICS, exclude_defaults=True)
    boundaries = {name: _BOUNDARY | condition for name, condition in given.get("boundaries", {}).items()}
    return _SITE | given | {"prior": _PRIOR | given["prior"], "boundaries": boundaries}


def physics_digests(layout: Layout, prior: MaternPrior) -> tuple[str, dict[str, str]]:
    """The digest; and, if version 0.1.0 read this site as another problem, the digest that it gave, with the reason."""
    site = layout.site
    mesh = layout.mesh
    groups = [part for kind in (mesh.boundaries, mesh.zones) for name in sorted(kind) for part in (name, kind[name])]
    written = digest(_definition(site), list(site.boundaries), mesh.points, mesh.cells, *groups)
    corrections = {}
    if prior.former is not None:
        corrections["anisotropic Robin term"] = ROBIN_CORRECTION
    if layout.reordered:
        corrections["inner zones win"] = (
            f"Version 0.1.0 let the last of the overlapping zones in {' and '.join(layout.reordered)} hide the zone "
            "inside it, so what it computed belongs to other values."
        )
    if not corrections:
        return written, {}
    return digest(written, list(corrections)), {written: " ".join(corrections.values())}
