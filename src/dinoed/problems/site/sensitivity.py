"""Whether the sensors can see the unknown field, found from the forcing alone.

In diffusion the field acts only through the gradient of u, and in the reaction only through u itself. The nodes
with fixed values cut the mesh into pieces. In a piece that nothing drives, u is one constant whatever the field is.
In transient flow the initial head is one more level, and a concentration sees the field wherever no source holds it.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from dinoed.arrays import Array
from dinoed.errors import DinoedError
from dinoed.models.physics.pde import Forcing
from dinoed.models.sensing.sensors import Sensors
from dinoed.numerics.geometry.assembly import mass_matrix
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.problems.site.forcing import site_forcing
from dinoed.problems.site.groundwater import held_concentrations
from dinoed.problems.site.layout import Layout

_NAMED = 5


def _responsive_nodes(mesh: Mesh, forcing: Forcing, constants_are_still: bool, initial: float | None) -> Array:
    """A mask of the nodes at which u depends on the field."""
    free = np.setdiff1d(np.arange(len(mesh.points)), forcing.fixed)
    neighbours = mass_matrix(mesh)[free]
    count, piece = connected_components(neighbours[:, free], directed=False)
    load = forcing.load[free]
    conductance = np.zeros(len(free)) if forcing.exchange is None else forcing.exchange.sum(axis=1)[free]
    exchanging = conductance > 0

    # The levels that each piece is held to, by the fixed nodes beside it and by its exchange boundaries.
    beside, fixed = neighbours[:, forcing.fixed].nonzero()
    held = np.concatenate([piece[beside], piece[exchanging]])
    levels = np.concatenate([forcing.fixed_values[fixed], load[exchanging] / conductance[exchanging]])
    if initial is not None:
        held = np.append(held, np.arange(count))
        levels = np.append(levels, np.full(count, initial))
    lowest = np.full(count, np.inf if constants_are_still else 0.0)
    highest = -lowest
    np.minimum.at(lowest, held, levels)
    np.maximum.at(highest, held, levels)

    driven = highest - lowest > 1e-12 * np.abs(levels).max(initial=0.0)
    driven[piece[~exchanging & (load != 0)]] = True
    responsive = np.zeros(len(mesh.points), bool)
    responsive[free] = driven[piece]
    return responsive


def sensitivity_warnings(layout: Layout, candidates: Sensors) -> list[str]:
    """About candidates that cannot see the field; a refusal if none can. Those outside the mesh are passed over."""
    mesh = layout.mesh
    site = layout.site
    initial = site.initial if isinstance(site.initial, float) else None
    responsive = _responsive_nodes(mesh, site_forcing(layout), site.equation == "diffusion", initial)
    if not responsive.any():
        lead = "there is transport but no flow, so " if site.transport else ""
        because = "" if site.transport else ", because nothing drives a flow"
        raise DinoedError(
            f"{lead}no sensor depends on the unknown field{because}: the solution is the same for "
            "every field. Add a source or a flux, or give the boundaries different values."
        )
    if candidates.points.shape[1] < mesh.dim:
        return []
    cell, weights = mesh.locate(candidates.points[:, : mesh.dim])
    corners = responsive[mesh.cells[cell]]
    if site.transport:
        sampled = np.array(candidates.quantities or ["concentration"] * len(candidates)) == "concentration"
        corners[sampled] = np.isnan(held_concentrations(layout))[mesh.cells[cell[sampled]]]
    sees = (corners & (weights > 1e-8)).any(axis=1)
    blind = np.flatnonzero((cell >= 0) & ~sees)
    if not len(blind):
        return []
    cause = "on a boundary with a fixed value, or where nothing flows"
    if site.transport:
        cause = f"in a source of solute, {cause}"
    if not sees.any():
        raise DinoedError(f"no sensor depends on the unknown field: every candidate is {cause}. Add others.")
    names = ", ".join(candidates.name(sensor) for sensor in blind[:_NAMED]) + (", …" if len(blind) > _NAMED else "")
    return [f"{len(blind)} of the candidates ({names}) cannot see the unknown field: they are {cause}."]
