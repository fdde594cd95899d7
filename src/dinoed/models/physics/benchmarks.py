"""The three benchmark problems on the unit square and cube."""

import itertools
from dataclasses import dataclass

import numpy as np

from dinoed.arrays import Array
from dinoed.models.physics.diffusion import Diffusion
from dinoed.models.physics.pde import Forcing
from dinoed.models.physics.reaction import Reaction
from dinoed.numerics.geometry.assembly import mass_matrix
from dinoed.numerics.geometry.mesh import Mesh

VISCOSITY = 0.01


@dataclass(frozen=True)
class Benchmark:
    gamma: float
    kappa: float
    axes: tuple[Array, ...]

    @property
    def dim(self) -> int:
        return len(self.axes)

    @property
    def candidates(self) -> Array:
        """The grid of candidate sensors, with the last coordinate running fastest."""
        return np.array(list(itertools.product(*self.axes)))


_TEN = np.linspace(0.05, 0.95, 10)
BENCHMARKS = {
    "diffusion": Benchmark(0.1, 0.5, (_TEN, np.linspace(0.1, 0.5, 5))),
    "cdr2d": Benchmark(0.1, 0.5, (_TEN, _TEN)),
    "cdr3d": Benchmark(0.4, 1.0, (np.arange(1, 9) / 9,) * 3),
}


def diffusion_model(mesh: Mesh, sensors: Array) -> Diffusion:
    """u = 1 at y = 1, u = 0 at y = 0, no flux on the sides."""
    height = mesh.points[:, 1]
    fixed = np.flatnonzero((height == 0.0) | (height == 1.0))
    return Diffusion(mesh, Forcing(fixed, height[fixed], np.zeros(len(height))), sensors)


def cdr_model(mesh: Mesh, sensors: Array, drift: Array) -> Reaction:
    """u = 0 on the boundary, and f the interpolant of max(0.5, exp(−25 ‖x − (0.7, …)‖²))."""
    fixed = np.flatnonzero(((mesh.points == 0.0) | (mesh.points == 1.0)).any(axis=1))
    source = np.maximum(0.5, np.exp(-25.0 * ((mesh.points - 0.7) ** 2).sum(axis=1)))
    return Reaction(mesh, Forcing(fixed, np.zeros(len(fixed)), mass_matrix(mesh) @ source), sensors, VISCOSITY, drift)
