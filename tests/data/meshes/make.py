"""Writes the .msh files of this folder. Needs the `gmsh` package (4.15.2 was used); run it in this folder."""

import gmsh

OLD = {"MshFileVersion": 2.2}
FILES = {  # name → Gmsh's Mesh options; the name begins with that of its .geo
    "plan": {},
    "fields": {},
    "fields-binary": {"Binary": 1},
    "fields-4.0": {"MshFileVersion": 4.0},
    "fields-2.2": OLD,
    "fields-2.2-binary": OLD | {"Binary": 1},
    "fields-2.2-parametric": OLD | {"SaveParametric": 1},
    "fields-2.2-all": OLD | {"SaveAll": 1},
    "fields-all": {"SaveAll": 1},
    "fields-parametric": {"SaveParametric": 1},
    "fields-order2": {"ElementOrder": 2},
    "fields-quads": {"RecombineAll": 1},
    "fields-partitioned": {"NbPartitions": 2, "PartitionCreateGhostCells": 1},
    "fields-split": {"NbPartitions": 2, "PartitionSplitMeshFiles": 1},
    "blocks": {},
    "blocks-2.2": OLD,
    "blocks-hexes": {"RecombineAll": 1, "Binary": 1},
    "ditch": {},
    "fault": {},
}

for name, options in FILES.items():
    gmsh.initialize()
    gmsh.open(name.split("-")[0] + ".geo")
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(3)
    if "NbPartitions" in options:
        gmsh.model.mesh.partition(options["NbPartitions"])
    gmsh.write(f"{name}.msh")
    gmsh.finalize()
