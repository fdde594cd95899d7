"""Sites with unknown numbers and leaks."""

import numpy as np
import pytest
import yaml
from scipy import special
from support import REPOSITORY

import dinoed
from dinoed import DinoedError

KORENDIJK = REPOSITORY.parent / "shared/field-data/korendijk/heads.csv"
WELLS = """x,y,quantity
0.1,0.5,head
1.3,0.4,head
0.45,0.25,concentration
1.1,0.6,concentration
1.9,0.5,concentration
"""
STEADY = {
    "mesh": {"outline": [[0, 0], [2, 0], [2, 1], [0, 1]], "cell_size": 0.25},
    "crs": "local",
    "boundaries": {
        "west": {"where": {"box": [[0, 0], [0, 1]]}, "value": 2},
        "east": {"where": {"box": [[2, 0], [2, 1]]}, "value": 0},
    },
    "prior": {"std": 0.4, "correlation_length": 1},
    "candidates": "wells.csv",
}
SPILL = {"within": {"box": [[0.5, 0.4], [0.9, 0.7]]}, "radius": 0.2, "rate": 0.1}


def normal(mean, std=0.1):
    return {"unknown": "normal", "mean": mean, "std": std}


def lognormal(median, log_std=0.3):
    return {"unknown": "lognormal", "median": median, "log_std": log_std}


def uniform(low, high):
    return {"unknown": "uniform", "low": low, "high": high}


def load(folder, wells="x,y\n1.3,0.4\n", **keys):
    (folder / "wells.csv").write_text(wells)
    (folder / "site.yaml").write_text(yaml.safe_dump(STEADY | keys, sort_keys=False))
    return dinoed.load_problem("site", folder / "site.yaml")


def everything(kind, known=None):
    """Every kind of unknown; or, with `known`, the same site with those values written in."""

    def number(name, distribution):
        return distribution if known is None else float(known.get(name, np.nan))

    when = {} if kind == "steady" else {"time": 0.6}
    spill = {"radius": 0.2, "rate": number("spill.rate", lognormal(0.1))}
    spill |= {"within": SPILL["within"]} if known is None else {"at": [float(known[f"spill.{x}"]) for x in "xy"]}
    keys = {
        "mesh": STEADY["mesh"] | {"zones": {"clay": {"box": [[1.5, 0], [2, 0.5]]}}},
        "coefficient": {
            "default": number("coefficient.default", lognormal(1)),
            "clay": number("coefficient.clay", uniform(0.2, 0.6)),
        },
        "source": number("source", normal(0.3)),
        "point_sources": [
            {"at": [0.1, 0.8], "rate": number("point_sources.0.rate", normal(-0.3, 0.05))},
            {"at": [1.2, 0.7], "rate": number("point_sources.1.rate", lognormal(0.1))},
        ],
        "boundaries": {
            "west": STEADY["boundaries"]["west"] | {"value": number("boundaries.west.value", normal(2))},
            "east": STEADY["boundaries"]["east"] | {"value": number("boundaries.east.value", normal(0)), "exchange": 4},
            "north": {"where": {"box": [[0, 1], [1, 1]]}, "flux": number("boundaries.north.flux", uniform(0.1, 0.3))},
        },
        "transport": {
            "porosity": {"default": number("transport.porosity.default", uniform(0.6, 1)), "clay": 0.5},
            "dispersivity": [
                number(f"transport.dispersivity.{at}", lognormal(size)) for at, size in enumerate([0.4, 0.05])
            ],
            "diffusion": number("transport.diffusion", lognormal(0.02)),
            "decay": number("transport.decay", uniform(0, 0.4)),
            "sources": [
                {
                    "where": {"centre": [0.4, 0.2], "radius": 0.17},
                    "concentration": number("transport.sources.0.concentration", lognormal(0.3)),
                }
            ],
            "leaks": {"spill": spill},
        },
        "forecasts": {
            "inflow": {"boundary": "west", "quantity": "water", **when},
            "outflow": {"boundary": "east", "quantity": "solute", **when},
        },
    }
    if kind != "steady":
        keys["times"] = [0.4, 0.6]
        spill["start"] = number("spill.start", uniform(0, 0.3))
    if kind in ("from steady", "from a level"):
        keys["storage"] = {"default": number("storage.default", lognormal(0.3)), "clay": 0.1}
        rates = [number(f"point_sources.0.rate.{at}", normal(-0.3, 0.05)) for at in range(2)]
        keys["point_sources"][0]["rate"] = [[-1, rates[0]], [0.3, rates[1]]]
        keys["initial"] = "steady" if kind == "from steady" else 1.0
    return keys


def draw(problem, seed=0):
    return problem.prior.mean + problem.prior.fluctuations(np.random.default_rng(seed), 1)[:, 0]


@pytest.mark.parametrize(
    "kind",
    [
        "steady",
        "moving",
        pytest.param("from steady", marks=pytest.mark.slow),
        pytest.param("from a level", marks=pytest.mark.slow),
    ],
)
def test_every_kind_of_unknown_has_its_value_and_an_exact_jacobian(tmp_path, kind):
    problem = load(tmp_path, WELLS, **everything(kind))
    model, point, nodes = problem.whole_model, draw(problem), len(problem.mesh.points)
    solution, named = model.solve(point), problem.prior.named(point)
    written = load(tmp_path, WELLS, **everything(kind, named))
    directions = np.column_stack([np.eye(len(point))[:, nodes:], draw(problem, 1)])
    tangents = solution.tangent(directions)
    if kind == "steady":  # elsewhere the other site may choose other steps
        np.testing.assert_allclose(solution.values, written.whole_model.solve(named["field"]).values, rtol=1e-9)
    else:
        np.testing.assert_allclose(solution.values, written.whole_model.solve(named["field"]).values, atol=3e-3)
    for name, direction, tangent in zip([*list(named)[1:], "all"], directions.T, tangents.T, strict=True):
        ahead, behind = (model.solve(point + step * direction).values for step in (1e-5, -1e-5))
        assert np.abs(tangent).max() > 1e-5, name
        np.testing.assert_allclose(tangent, (ahead - behind) / 2e-5, rtol=1e-6, atol=1e-9, err_msg=name)
    adjoints = solution.adjoint(np.eye(len(solution.values)))
    np.testing.assert_allclose(adjoints.T @ directions, tangents, rtol=1e-9, atol=1e-13)


def test_heads_alone_follow_the_closed_form(tmp_path):
    """Both ends have one median, and still drive a flow."""
    ends = {name: each | {"value": normal(5, 2)} for name, each in STEADY["boundaries"].items()}
    problem = load(tmp_path, boundaries=ends, coarse_mesh=STEADY["mesh"] | {"cell_size": 0.5})
    assert problem.prior.names == ("field", "boundaries.west.value", "boundaries.east.value")
    point = np.append(np.zeros(len(problem.mesh.points)), [1.0, -0.5])
    np.testing.assert_allclose(problem.model.solve(point).values, 7 - 3 * 1.3 / 2)
    np.testing.assert_allclose(problem.coarse.own.solve(problem.coarse.restriction @ point).values, 7 - 3 * 1.3 / 2)
    assert dinoed.check(problem).passed


def test_a_leak_makes_the_plume_of_a_point_source_and_all_of_it_leaves(tmp_path):
    places = np.array([[1.3, 0.45], [1.5, 0.6], [1.1, 0.35]])
    problem = load(
        tmp_path,
        "x,y\n" + "\n".join(f"{x},{y}" for x, y in places),
        mesh=STEADY["mesh"] | {"cell_size": 0.02},
        transport={
            "porosity": 0.5,
            "diffusion": 0.06,
            "leaks": {"spill": {"at": [0.7, 0.45], "radius": 0.015, "rate": 0.1}},
        },
        forecasts={"outflow": {"boundary": "east"}},
    )
    values = problem.whole_model.solve(problem.prior.mean).values
    away = (places - [0.7, 0.45]) / (2 * 0.03)
    exact = 0.1 / (2 * np.pi * 0.03) * np.exp(away[:, 0]) * special.k0(np.hypot(*away.T))
    np.testing.assert_allclose(values[:3], exact, rtol=0.02)
    np.testing.assert_allclose(values[3], 0.1, rtol=1e-4)


def test_a_later_start_delays_the_plume(tmp_path):
    def series(times, **leak):
        transport = {"porosity": 1, "diffusion": 0.2, "leaks": {"spill": SPILL | leak}}
        problem = load(tmp_path, transport=transport, times=times)
        return problem.model.solve(problem.prior.mean).values

    late = series([0.2, 0.73, 1.03], start=uniform(0.13, 0.53))
    np.testing.assert_allclose(late, [0, *series([0.4, 0.7])], rtol=0.01)


def test_the_identity_follows_the_distributions(tmp_path):
    given = [1, lognormal(1), lognormal(1, 0.4), uniform(0.5, 1.5)]
    assert len({load(tmp_path, coefficient=each).identity for each in given}) == 4
    zoned = STEADY["mesh"] | {"zones": {"unknown": {"box": [[0, 0], [1, 1]]}}}
    assert not isinstance(load(tmp_path, mesh=zoned, source={"unknown": "1e-3"}).prior, dinoed.Parameters)


def leaking(**keys):
    return {"transport": {"porosity": 1, "diffusion": 0.1, "leaks": {"spill": SPILL | keys}}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"coefficient": normal(1)}, "coefficient must be above 0"),
        ({"coefficient": uniform(0, 1)}, "coefficient must be above 0"),
        ({"source": uniform(2, 1)}, "source: .*low must be below high"),
        ({"source": lognormal(-1)}, "median must be above 0"),
        ({"source": {"unknown": "normal", "median": 1, "std": 1}}, "normal takes mean and std"),
        ({"source": {"unknown": "gamma"}}, "'normal', 'lognormal' or 'uniform'"),
        ({"noise_std": lognormal(1)}, "noise_std cannot be unknown"),
        ({"equation": "reaction", "source": normal(1)}, "needs `equation: diffusion`"),
        (leaking(within={"centre": [1, 0.5], "radius": 0.2}), "must be a box"),
        (leaking(within={"box": [[1, 0.5], [2.5, 0.7]]}), "outside the mesh"),
        (leaking(at=[1, 0.5]), "either at or within"),
        (leaking(start=uniform(0, 1)), "start has no effect"),
        (leaking(rate=normal(1)), "rate must be 0 or more"),
        ({"transport": {"porosity": 1}}, "give sources or leaks"),
    ],
)
def test_bad_unknowns_are_refused_with_their_key(tmp_path, keys, message):
    with pytest.raises(DinoedError, match=message):
        load(tmp_path, **keys)


def test_a_leak_that_the_mesh_cannot_resolve_gets_a_warning(tmp_path):
    assert "radius is under half" in load(tmp_path, **leaking(radius=0.02)).warnings[0]


def test_the_leak_benchmark_is_checked(cli):
    summary = cli.result("check", "check.json", "problem=leak", "mesh.cells=12")
    assert summary["passed"] and summary["candidates"] == 108
    assert [(each["name"], each["median"]) for each in summary["unknowns"]] == [
        ("spill.x", pytest.approx(0.7)),
        ("spill.y", pytest.approx(0.5)),
        ("spill.rate", pytest.approx(0.1)),
    ]


@pytest.mark.skipif(not KORENDIJK.exists(), reason="needs ../shared")
def test_oude_korendijk_gives_the_published_transmissivity_and_storage(tmp_path):
    """AQTESOLV's fit of Theis's solution, in metres and days. The priors' medians are far from it."""
    refine = [{"where": {"centre": [0, 0], "radius": 100}, "cell_size": 12}]
    problem = load(
        tmp_path,
        "name,x,y\nP30,30,0\nP90,90,0\n",
        mesh={"outline": {"centre": [0, 0], "radius": 6000}, "cell_size": 1000, "refine": refine},
        boundaries={},
        coefficient=lognormal(100, 1.5),
        storage=lognormal(0.001, 1.5),
        initial=0,
        point_sources=[{"at": [0, 0], "rate": -788}],
        times=[0.0001, 0.001, 0.01, 0.1, 0.6],
        prior={"std": 0.01, "correlation_length": 5000},
        noise_std=0.05,
    )
    found = problem.prior.named(problem.prior.mean + dinoed.infer(problem, KORENDIJK).posterior.shift)
    assert found["coefficient"] == pytest.approx(462.6, rel=0.05)
    assert found["storage"] == pytest.approx(1.78e-4, rel=0.15)
