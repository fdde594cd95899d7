"""Write the simulation of this example with FloPy: a made-up valley, in metres and days.

python examples/modflow/make_model.py
"""

from pathlib import Path

import flopy
import numpy as np

ROWS, COLUMNS, CELL = 24, 16, 200.0

rows, columns = np.indices((ROWS, COLUMNS))
course = np.rint(7.5 + 2.5 * np.sin(np.arange(ROWS) / 4)).astype(int)  # the river's column in each row
active = np.abs(columns - course[:, None]) <= 4 + rows // 6

simulation = flopy.mf6.MFSimulation(sim_ws=str(Path(__file__).parent / "model"))
flopy.mf6.ModflowTdis(simulation, time_units="days")
flopy.mf6.ModflowIms(simulation, complexity="moderate")
model = flopy.mf6.ModflowGwf(simulation, modelname="valley", newtonoptions="newton")
flopy.mf6.ModflowGwfdis(
    model, nlay=2, nrow=ROWS, ncol=COLUMNS, delr=CELL, delc=CELL, top=70.0, botm=[20.0, -20.0],
    idomain=[active.astype(int)] * 2, xorigin=512_000.0, yorigin=4_830_000.0, angrot=15.0,
)  # fmt: skip
flopy.mf6.ModflowGwfic(model, strt=50.0)
flopy.mf6.ModflowGwfnpf(model, icelltype=[1, 0], k=[15.0, 5.0], k33=[0.5, 0.05])
flopy.mf6.ModflowGwfrcha(model, recharge=4e-4, pname="recharge")
river = [((0, row, column), 52.0 - 0.3 * row, 300.0, 49.0 - 0.3 * row) for row, column in enumerate(course)]
flopy.mf6.ModflowGwfriv(model, stress_period_data=river, pname="river")
outlet = [((0, ROWS - 1, column), 44.0, 150.0) for column in np.flatnonzero(active[-1])]
flopy.mf6.ModflowGwfghb(model, stress_period_data=outlet, pname="outlet")
flopy.mf6.ModflowGwfwel(model, stress_period_data=[((1, 13, 11), -900.0), ((1, 17, 3), -600.0)], pname="supply")
simulation.simulation_data.write_headers = False
simulation.simulation_data.indent_string = " "
simulation.write_simulation(silent=True)
