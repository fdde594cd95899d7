"""What is said about a site before any solve, its identity, and `dinoed check`."""

import meshio
import numpy as np
import pytest
import yaml
from support import REPOSITORY, Cli

import dinoed
from dinoed.numerics.geometry.mesh import unit_mesh

WELLS = np.array([[0.125, 0.3, 0.5], [0.375, 0.5, 0.2], [0.75, 0.9, 0.7]])


def write_site(folder, dim=2, size=1000.0, origin=0.0, wells=WELLS, **keys):
    """A box with the boundaries 1 (west) and 2 (east), and zones 3 (all), 4 (x < ½), 5 (¼ to ¾) and 6 (¼ to ½)."""
    mesh = unit_mesh(dim, 4)
    x, side = mesh.centres[:, 0], mesh.points[mesh.outline, 0].mean(axis=1)
    facets = {1: mesh.outline[side == 0], 2: mesh.outline[side == 1]}
    zones = {3: x < 1, 4: x < 0.5, 5: abs(x - 0.5) < 0.25, 6: abs(x - 0.375) < 0.125}
    groups = [facets, {tag: mesh.cells[inside] for tag, inside in zones.items()}]
    kinds = ("line", "triangle", "tetra")[dim - 2 : dim]
    blocks = [(kind, np.concatenate(list(group.values()))) for kind, group in zip(kinds, groups, strict=True)]
    tags = [np.repeat(list(group), [len(members) for members in group.values()]) for group in groups]
    points = np.pad(mesh.points * size + origin, ((0, 0), (0, 3 - dim)))
    meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}).write(
        folder / "box.msh", "gmsh22"
    )
    header = ",".join("xyz"[:dim])
    np.savetxt(folder / "wells.csv", wells[:, :dim] * size + origin, "%.6f", ",", header=header, comments="")
    basics = {
        "mesh": "box.msh",
        "candidates": "wells.csv",
        "prior": {"std": 1, "correlation_length": 0.6 * size},
        "boundaries": {1: {"value": 10}, 2: {"value": 2}},
    }
    (folder / "site.yaml").write_text(yaml.safe_dump(basics | keys, sort_keys=False))
    return folder / "site.yaml"


def site(folder, **keys):
    return dinoed.load_problem("site", write_site(folder, **keys))


def heads(problem):
    return problem.model.solve(problem.prior.mean).values


def prior(length, **others):
    return {"prior": {"std": 1, "correlation_length": length, **others}}


def test_sound_sites_get_no_warning(tmp_path):
    assert dinoed.load_problem("site", REPOSITORY / "examples/aquifer/aquifer.yaml").warnings == ()
    assert site(tmp_path, dim=3).warnings == ()
    assert site(tmp_path, size=1.0, equation="reaction", velocity=[4, 0], coefficient={3: 1, 4: 1}).warnings == ()
    assert site(tmp_path, size=0.2, origin=43.0, crs="local").warnings == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (prior(0.4), "too short for the cell size (0.4 against cells of 250 along x"),
        (prior([600, 600, 50]) | {"dim": 3}, "(50 against cells of 250 along z)"),
        (prior([600, 50], angle=90), "along the turned y)"),
        (prior([600, 50_000]), "(5e+04 against an extent of 1000 along y)"),
        ({"size": 0.2, "origin": 43.0}, "look like degrees"),
        ({"equation": "reaction", "velocity": [0, -1], "coefficient": {4: 2, "default": 900}}, "reaches 125"),
        ({"source": {3: 1, 4: 2}}, "source: the zones '4' and '3' overlap"),
        ({"boundaries": {1: {"value": 1}, "all": {"where": {"zone": 3}, "flux": 1}}}, "only the fixed value of '1'"),
        ({"boundaries": {1: {"value": 1, "exchange": 1}, "all": {"where": {"zone": 3}, "flux": 1}}}, "add up"),
        ({"boundaries": {"all": {"where": {"zone": 3}, "value": 2}, 1: {"value": 1}}}, "'1' lies inside"),
        ({"wells": np.array([[0, 0.3], [0.5, 0.5]])}, "1 of the candidates (0) cannot see"),
    ],
)
def test_warnings(tmp_path, keys, message):
    (warning,) = site(tmp_path, **keys).warnings
    assert message in warning


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"boundaries": {1: {"value": 3}, 2: {"value": 3, "exchange": 0.1}}}, "no sensor depends"),
        ({"boundaries": {1: {"value": 0}}, "equation": "reaction"}, "no sensor depends"),
        ({"boundaries": {}, "equation": "reaction"}, "no sensor depends"),
        ({"wells": np.array([[0, 0.3], [1, 0.5]])}, "no sensor depends.*every candidate"),
        ({"coefficient": {4: 1, 5: 2, "default": 1}}, "'4' and '5' overlap in 8 cells"),
        (prior(600, mean={5: 1, 4: 2, "default": 0}), "prior.mean: the zones '4' and '5' overlap"),
    ],
)
def test_refusals(tmp_path, keys, message):
    with pytest.raises(dinoed.DinoedError, match=message):
        site(tmp_path, **keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"boundaries": {1: {"value": 3}}, "equation": "reaction", "coefficient": 1e6},
        {"boundaries": {1: {"value": 3, "exchange": 1}, 2: {"value": 4, "exchange": 1}}},
    ],
)
def test_sites_that_are_let_through_do_depend_on_the_field(tmp_path, keys):
    problem = site(tmp_path, **keys)
    assert (
        np.abs(problem.model.solve(problem.prior.mean + problem.mesh.points[:, 0] / 500).values - heads(problem)).max()
        > 0.01
    )


@pytest.mark.parametrize("dim", [2, 3])
def test_boundaries_by_position_on_a_mesh_file(tmp_path, dim):
    ends = {
        "in": {"where": {"box": [[-1, -1], [200, 1001]]}, "flux": 0.01},
        "out": {"where": {"box": [[1000, 0], [1000, 1000]]}, "value": 2},
    }
    np.testing.assert_allclose(heads(site(tmp_path, dim=dim, boundaries=ends)), 2 + 10 * (1 - WELLS[:, 0]))


def test_the_order_of_zones_does_not_matter(tmp_path):
    outer_first, inner_first = site(tmp_path, coefficient={3: 3, 4: 1}), site(tmp_path, coefficient={4: 1, 3: 3})
    np.testing.assert_allclose(heads(outer_first), [8.5, 5.5, 3])
    np.testing.assert_allclose(heads(inner_first), [8.5, 5.5, 3])
    assert not outer_first.superseded
    assert list(inner_first.superseded) == [outer_first.physics] != [inner_first.physics]
    np.testing.assert_allclose(heads(site(tmp_path, coefficient={6: 1, 5: 3, 4: 1, "default": 3})), [8.5, 5.5, 3])


RELEASED = [  # the digests that version 0.1.0 gives
    ({}, "efc37a22e8b69114"),
    ({"dim": 3, "source": {4: 0.1}, "point_sources": [{"at": [1, 2, 3], "rate": -1}]}, "57bb969c036663dd"),
    (
        {"equation": "reaction", "velocity": [0, 0], "boundaries": {2: {"flux": 1}, 1: {"value": 0, "exchange": 2}}},
        "6454bbce246af340",
    ),
    (prior([600, 900], robin=False, angle=5, mean={4: 1, "default": 0}), "8ccb24fbd48013af"),
    (prior([600, 900]), "1f2385084009aa8d"),
]


@pytest.mark.parametrize(("keys", "physics"), RELEASED[:-1])
def test_a_site_keeps_its_identity(tmp_path, keys, physics):
    problem = site(tmp_path, **keys)
    assert (problem.physics, problem.superseded) == (physics, {})


def test_a_site_whose_group_had_lost_members_names_its_old_identity():
    case = REPOSITORY.parent / "shared/site-cases/reversed-curve/site.yaml"
    if not case.is_file():
        pytest.skip("needs ../shared/site-cases")
    assert "lost members" in dinoed.load_problem("site", case).superseded["bc4605aec79d3f95"]


def test_a_corrected_prior_gets_a_new_identity(tmp_path):
    keys, physics = RELEASED[-1]
    problem = site(tmp_path, **keys)
    assert problem.physics != physics
    assert "variance near the boundary" in problem.superseded[physics]


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.drawn
def test_check_shows_the_site(tmp_path, dim):
    name = "<b>$x^$"
    boundaries = {1: {"value": 1}, name: {"where": {"box": [[999, -1], [1001, 1001]]}, "flux": 2}}
    sources = [{"at": [500] * dim, "rate": -1}]
    path = write_site(tmp_path, dim, boundaries=boundaries, point_sources=sources, coefficient={3: 1, 4: 2})
    cli = Cli(tmp_path, ["problem=site", f"problem.file={path}"])
    result = cli.result("check", "check.json")
    assert result["passed"] and result["warnings"][0] in cli.output and str(cli.out / "report.html") in cli.output
    assert [(each["kind"], each["size"]) for each in result["boundaries"]] == [
        (kind, pytest.approx(1000 ** (dim - 1))) for kind in ("value", "flux")
    ]
    std = np.sqrt(np.diag(dinoed.load_problem("site", path).prior.covariance(np.eye(5**dim))))
    assert (result["prior_std"]["min"], result["prior_std"]["max"]) == pytest.approx((std.min(), std.max()))
    page = (cli.out / "report.html").read_text()
    assert page.count('src="data:image/png') == 3 and name not in page and "&lt;b&gt;" in page


def test_check_does_not_blame_the_jacobian_of_a_blind_model(tmp_path):
    (tmp_path / "blind.py").write_text(
        "import numpy as np, dinoed\n"
        "class Model:\n"
        "    def solve(self, m): return dinoed.DenseSolution(np.ones(2), np.zeros((2, 3)))\n"
        "def build():\n"
        "    return dinoed.Problem.from_model(Model(), dinoed.GaussianPrior(np.zeros(3), np.ones(3)), [0, 1])\n"
    )
    message = Cli(tmp_path, []).refusal("check", "problem=python", f"problem.file={tmp_path / 'blind.py'}")
    assert "No sensor depends" in message and "Jacobian" not in message
