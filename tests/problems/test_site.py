"""Sites from mesh files and YAML, against closed forms."""

import meshio
import numpy as np
import pytest
import yaml

import dinoed
from dinoed.numerics.geometry.mesh import unit_mesh

ORIGIN, SIZE = np.array([512_000.0, 4_180_000.0, 0.0]), 1000.0
PLACES = np.array([[0.25, 0.3, 0.5], [0.5, 0.5, 0.2], [0.75, 0.9, 0.7]])


def site(folder, dim=2, suffix=".msh", origin=ORIGIN, **keys):
    """A box of 1 km with the boundaries 1 (west) and 2 (east), and the zones 3 (western half) and 4."""
    mesh = unit_mesh(dim, 4)
    east = mesh.points[mesh.outline, 0].mean(axis=1)
    ends = (east == 0) | (east == 1)
    tags = [1 + east[ends].astype(int), 3 + (mesh.centres[:, 0] > 0.5)]
    kinds = ("line", "triangle", "tetra")[dim - 2 : dim]
    raw = meshio.Mesh(
        np.pad(mesh.points, ((0, 0), (0, 3 - dim))) * SIZE + origin,
        list(zip(kinds, (mesh.outline[ends], mesh.cells), strict=True)),
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags} if suffix == ".msh" else {"group": tags},
        field_data={"west": np.array([1, dim - 1])} if suffix == ".msh" else {},
    )
    raw.write(folder / f"box{suffix}", "gmsh22" if suffix == ".msh" else None)
    np.savetxt(
        folder / "wells.csv", (PLACES * SIZE + origin)[:, :dim], "%.1f", ",", header=",".join("xyz"[:dim]), comments=""
    )
    basics = {"mesh": f"box{suffix}", "candidates": "wells.csv", "prior": {"std": 1, "correlation_length": 500}}
    (folder / "site.yaml").write_text(
        yaml.safe_dump(basics | {"boundaries": {1: {"value": 10}, 2: {"value": 2}}} | keys)
    )
    return dinoed.load_problem("site", folder / "site.yaml")


def heads(problem):
    return problem.model.solve(problem.prior.mean).values


@pytest.mark.parametrize("suffix", [".msh", ".xdmf", ".vtu"])
@pytest.mark.parametrize("dim", [2, 3])
def test_two_zones_in_series(tmp_path, dim, suffix):
    np.testing.assert_allclose(heads(site(tmp_path, dim, suffix, coefficient={3: 1, "default": 3})), [7, 4, 3])


def test_flux_and_exchange_boundaries(tmp_path):
    problem = site(tmp_path, coefficient=50, boundaries={"west": {"flux": 0.2}, 2: {"value": 5, "exchange": 0.1}})
    np.testing.assert_allclose(heads(problem), 5 + 0.2 / 0.1 + 0.2 / 50 * SIZE * (1 - PLACES[:, 0]))


def test_a_reaction_balances_its_source(tmp_path):
    prior = {"mean": float(np.log(2)), "std": 1, "correlation_length": 500}
    problem = site(tmp_path, equation="reaction", velocity=[1e-3, 0], source=16, boundaries={}, prior=prior)
    np.testing.assert_allclose(heads(problem), 2.0)


def test_utm_offsets_change_nothing(tmp_path):
    def posterior(origin):
        problem = site(tmp_path, origin=origin, point_sources=[{"at": (origin[:2] + 400).tolist(), "rate": -3}])
        return dinoed.infer(problem, (problem.candidates.points, [7.0, 5.0, 4.0]))

    far, near = posterior(ORIGIN), posterior(0 * ORIGIN)
    np.testing.assert_allclose(far.fields["map"], near.fields["map"], atol=1e-8)
    assert far.summary["A_trace"] == pytest.approx(near.summary["A_trace"], rel=1e-8)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundaries": {"wset": {"value": 1}}}, "no boundary group 'wset'.*Did you mean west"),
        ({"boundaries": {}}, "not unique"),
        ({"boundaries": {"west": {"value": 1, "flux": 1}}}, "give value, or flux"),
        ({"coefficient": {3: 1}}, "without a value"),
        ({"sorce": 1}, "Unknown key sorce. Did you mean source"),
        ({"prior": {"std": -1, "correlation_length": 1}}, "prior.std=-1"),
        ({"point_sources": [{"at": [0, 0], "rate": 1}]}, "outside the mesh"),
        ({"mesh": "wells.csv"}, "unknown mesh format"),
        ({"mesh": "none.msh"}, "does not exist"),
    ],
)
def test_bad_sites(tmp_path, keys, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        site(tmp_path, **keys)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_site_saved_on_windows(tmp_path, encoding):
    identity = site(tmp_path).identity
    meshio.gmsh.write(tmp_path / "box.msh", meshio.gmsh.read(tmp_path / "box.msh"), "2.2", binary=False)
    for name in ("box.msh", "site.yaml", "wells.csv"):
        (tmp_path / name).write_text((tmp_path / name).read_text(), encoding, newline="\r\n")
    assert dinoed.load_problem("site", tmp_path / "site.yaml").identity == identity


def test_a_damaged_mesh(tmp_path):
    site(tmp_path)
    (tmp_path / "box.msh").write_bytes((tmp_path / "box.msh").read_bytes()[:300])
    with pytest.raises(dinoed.DinoedError, match="cannot be read as a mesh"):
        dinoed.load_problem("site", tmp_path / "site.yaml")
