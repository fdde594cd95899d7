# The alluvial aquifer of the Wood River Valley, Idaho, in metres and days. The unknown field is the logarithm of the
# factor on the transmissivity. The outline, wells and heads are the U.S. Geological Survey's (USGS-R/wrv, CC0).
# A crude model of one layer: it leaves out the river, irrigation and the confined part in the south.
mesh: {outline: outline.zip, cell_size: 400}
coefficient: 1000  # the transmissivity
source: 0.0005  # recharge
boundaries:  # the rest is closed
  north: {where: {box: [[2465000, 1397000], [2466000, 1402000]]}, value: 1920}
  east: {where: {box: [[2495700, 1343000], [2497000, 1349000]]}, value: 1430}
  west: {where: {box: [[2472000, 1343000], [2474000, 1349000]]}, value: 1475}
prior: {std: 1.5, correlation_length: 6000}
candidates: wells.csv  # nine are outside the outline: run with sensors.outside=skip
noise_std: 3
budget: 12
