"""Which readings of a dipole-dipole survey are worth taking? SimPEG's adjoints train a DINO. Needs `simpeg`."""

import discretize
import numpy as np
from scipy.spatial import Delaunay
from simpeg import maps
from simpeg.electromagnetics.static import resistivity, utils
from simpeg.utils import get_default_solver

import dinoed


class Survey:
    def __init__(self, grid: discretize.TensorMesh) -> None:
        sources = utils.generate_dcip_sources_line("dipole-dipole", "volt", "2D", np.array([-40.0, 40.0]), 0.0, 4, 10.0)
        self.grid, self.survey = grid, resistivity.Survey(sources)

    def solve(self, log_conductivity: np.ndarray) -> dinoed.DenseSolution:
        options = {"survey": self.survey, "sigmaMap": maps.ExpMap(self.grid), "nky": 5, "solver": get_default_solver()}
        simulation = resistivity.Simulation2DNodal(self.grid, **options)  # a used one keeps terms of the last model
        fields = simulation.fields(log_conductivity)
        volts = simulation.dpred(log_conductivity, f=fields)  # their logarithms have an even noise
        jacobian = simulation.getJ(log_conductivity, f=fields)  # by one adjoint solve per reading
        return dinoed.DenseSolution(np.log(np.abs(volts)), jacobian / volts[:, None])


def build() -> dinoed.Problem:
    grid = discretize.TensorMesh([[(5, 3, -1.8), (5, 18), (5, 3, 1.8)], [(5, 3, -1.8), (5, 5)]], origin="CN")
    mesh, model = dinoed.Mesh(grid.cell_centers, Delaunay(grid.cell_centers).simplices), Survey(grid)
    prior = dinoed.MaternPrior.from_statistics(mesh, std=0.5, correlation_length=40.0, mean=np.log(0.01))
    return dinoed.Problem.from_model(model, prior, utils.pseudo_locations(model.survey))


if __name__ == "__main__":
    design = dinoed.run(build(), budget=6, noise=0.03, criterion="A_trace")
    print(f"Take readings {design.sensors}.", design.summary["run"]["reason"])
