"""Where should four pressure loggers go in EPANET's Net3? The simulator is a black box. Needs `pip install wntr`."""

import os
from pathlib import Path

import numpy as np
import wntr
from wntr.epanet.util import EN

import dinoed

NET3 = str(Path(wntr.__file__).parent / "library" / "networks" / "Net3.inp")


def build() -> dinoed.Problem:
    network, epanet = wntr.network.WaterNetworkModel(NET3), wntr.epanet.toolkit.ENepanet()
    epanet.ENopen(NET3, os.devnull, "")
    epanet.ENopenH()
    names, points = zip(*((name, junction.coordinates) for name, junction in network.junctions()), strict=True)
    nodes, pipes = list(map(epanet.ENgetnodeindex, names)), list(map(epanet.ENgetlinkindex, network.pipe_name_list))
    demands = {node: epanet.ENgetnodevalue(node, EN.BASEDEMAND) for node in nodes}
    roughness = {pipe: epanet.ENgetlinkvalue(pipe, EN.ROUGHNESS) for pipe in pipes}

    def pressures(logs: np.ndarray) -> list[float]:  # 8 log factors on runs of junctions, and 6 on runs of pipes
        for at, node in enumerate(nodes):
            epanet.ENsetnodevalue(node, EN.BASEDEMAND, demands[node] * np.exp(logs[8 * at // len(nodes)]))
        for at, pipe in enumerate(pipes):
            epanet.ENsetlinkvalue(pipe, EN.ROUGHNESS, roughness[pipe] * np.exp(logs[8 + 6 * at // len(pipes)]))
        epanet.ENinitH(10)  # forgets the last run's flows
        epanet.ENrunH()
        return [epanet.ENgetnodevalue(node, EN.PRESSURE) for node in nodes]

    prior = dinoed.GaussianPrior(np.zeros(14), np.repeat([0.3, 0.15], [8, 6]) ** 2)
    return dinoed.Problem.from_function(pressures, prior, dinoed.Sensors(np.array(points), names=names))


if __name__ == "__main__":
    design = dinoed.run(problem := build(), budget=4, noise=1.0, solves=600)
    print(f"Junctions {[problem.candidates.names[at] for at in design.sensors]} gain {design.value:.2f} nats.")
