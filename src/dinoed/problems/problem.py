"""A design problem."""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices, digest
from dinoed.errors import DinoedError
from dinoed.files.datasets import Dataset, Runs
from dinoed.files.tables.cells import FileSettings
from dinoed.models.dolfinx.spaces import require_dolfinx
from dinoed.models.fenics.model import HippylibProblem
from dinoed.models.physics.coarse import CoarseModel
from dinoed.models.physics.functions.layout import Layout
from dinoed.models.physics.functions.model import FunctionModel
from dinoed.models.physics.functions.runner import Runner
from dinoed.models.physics.nodal import read_between_nodes
from dinoed.models.physics.own_units import OfScores, of_scores
from dinoed.models.physics.pde import ScalarPDE
from dinoed.models.physics.projected import projected
from dinoed.models.physics.protocol import ForwardModel
from dinoed.models.physics.user_code import CheckedModel
from dinoed.models.priors.matern import ROBIN_CORRECTION
from dinoed.models.priors.parameters import Parameters, is_prior
from dinoed.models.priors.protocol import Prior
from dinoed.models.sensing.forecasts import Forecast, as_forecasts
from dinoed.models.sensing.gate import Codes
from dinoed.models.sensing.listing import counted
from dinoed.models.sensing.readings import Readings
from dinoed.models.sensing.sensors import Sensors
from dinoed.models.sensing.stabiliser import Stabiliser
from dinoed.numerics.geometry.cells import CellGrid
from dinoed.numerics.geometry.domain import Domain
from dinoed.numerics.geometry.mesh import Mesh
from dinoed.numerics.linalg.adaptive import is_large
from dinoed.problems.candidates import Candidates, as_sensors, owners, told_apart
from dinoed.problems.engines.base import Engine
from dinoed.problems.engines.function import FunctionEngine, VectorizedEngine
from dinoed.problems.engines.user_model import UserModelEngine
from dinoed.problems.limits import require_candidates
from dinoed.problems.marks import behaviour, code_mark, fingerprint, prior_mark, values_mark
from dinoed.problems.named_arrays import arranged, array_fields
from dinoed.problems.sampled_arrays import sample_fields
from dinoed.problems.state import State
from dinoed.resources import in_threads


def _require_model(model: Any, what: str) -> None:
    if not hasattr(model, "solve"):
        raise DinoedError(
            f"{what} is a {type(model).__name__}, and has no method solve(). "
            "For a plain function, use Problem.from_function; see docs/guides/own-model.md."
        )


@dataclass(eq=False)
class Problem:
    """Make one with `from_function`, `from_model`, `from_dolfinx` or `from_arrays`; the fields are internal."""

    name: str
    physics: str  # a digest of the model and the prior, whichever back end solves them
    prior: Prior
    candidates: Sensors
    make_model: Callable[[Readings], ForwardModel] | None  # puts out those, then the forecasts; None for arrays
    mesh: Mesh | None = None
    movable: bool = False  # whether `make_model` honours readings other than the candidates'
    budget: int = 5
    noise_std: float | dict[str, float] = 0.1  # or by quantity
    solver: str = "own"
    dataset: Dataset | None = None
    hippylib: Callable[[], HippylibProblem] | None = None  # the same problem in hIPPYlib, where there is one
    dof_order: Callable[[], Indices] | None = None  # each parameter's position in hIPPYflow's files
    recipe: Any = None  # lets another process build the same problem
    times: Array | None = None  # at which every candidate reads; with `groups`, the time of each reading
    groups: Indices | None = None  # the candidate that owns each reading, where the model fixes them
    quantities: tuple[str, ...] = ()  # what the model can read, the default first; empty if there is no choice
    forecasts: tuple[Forecast, ...] = ()
    installed: tuple[int, ...] = ()  # candidates that are in place whatever the settings say
    first_order: bool = False  # whether the model is only a linearisation, which needs no surrogate
    own_code: bool = False  # whether the model is a user's code
    crs: str | None = None  # the map projection of the coordinates, as WKT or an authority's code
    warnings: tuple[str, ...] = ()  # from the checks of its files and settings; every result repeats them
    superseded: dict[str, str] = field(default_factory=dict)  # an earlier release's identity → why it does not fit
    make_coarse: Callable[[Readings], CoarseModel] | None = None
    thread_safe: bool = False  # whether the model and the prior can serve several threads at once
    has_derivatives: bool = True  # false for a black box and for a table of runs
    runs: Runs | None = None  # if the problem is a table of runs
    stabiliser: Stabiliser | None = None  # with noise.relative, what the model's readings have gone through
    function: FunctionModel | None = None  # at the heart of the model, if that is a plain function
    conversion: OfScores | None = None  # at the heart of the model, if that is a class that takes own units
    state: State | None = None  # if the readings are interpolated from a field
    field_of: "Problem | None" = None  # if the candidates are the nodes of that field: the problem with the real ones
    grid: CellGrid | None = None  # in place of a mesh, if the field has one value in each cell

    def __post_init__(self) -> None:
        if self.function and self.recipe:
            self.function.built_by(self.recipe.problem.file, self._layout, self.recipe.files.no_data)

    @classmethod
    def from_model(
        cls,
        model: ForwardModel,
        prior: Prior,
        candidates: Candidates,
        mesh: Mesh | None = None,
        name: str = "model",
        *,
        groups: Array | None = None,
        times: Array | None = None,
        forecasts: Sequence[str | Forecast] = (),
        coarse: ForwardModel | None = None,
        field: Mesh | None = None,
    ) -> "Problem":
        """Your own physics. `model.solve(m).values` has one entry per reading, and by default a candidate has one.

        With `times`, every candidate reads at each of them: the first candidate's series comes first. With `groups`,
        reading i belongs to candidate groups[i], and `times` then has one entry per reading. One more value
        follows the readings for each of the `forecasts`. `coarse` is a cheaper model of the same parameter and
        outputs, for `data.coarse` and `data.coarse_jacobians`. If the prior is a `Parameters`, m and the derivatives
        are in their own units: the fields come first in m, and then the scalars, each in the order given.

        With `field`, the values are a steady field at the nodes of that mesh, and a candidate may be anywhere in it.
        """
        _require_model(model, "The model")
        if field is not None and (groups is not None or times is not None or coarse is not None):
            raise DinoedError("field= is one steady field, so leave out groups, times and coarse.")
        problem = cls._of_own_code(prior, candidates, mesh, name, groups, times, forecasts)
        conversion = of_scores(model, prior)
        outputs = problem.outputs if field is None else len(field.points) + len(problem.forecasts)
        checked = CheckedModel(conversion or model, outputs)
        superseded = {}
        if former := getattr(prior, "former", None):
            superseded[digest(prior_mark(former), values_mark(checked, former))] = ROBIN_CORRECTION
        physics = digest(prior_mark(prior), values_mark(checked, prior))
        problem = replace(problem, physics=physics, superseded=superseded, conversion=conversion)
        if field is None:
            return problem._solved_by(checked, coarse)
        problem.candidates.require_inside(field)
        physics = digest(physics, field.points, field.cells)
        read = partial(read_between_nodes, checked, field, len(problem.forecasts))
        return replace(problem, physics=physics, make_model=read, movable=True, state=State(field, physics, physics))

    @classmethod
    def from_function(
        cls,
        f: Callable[[Any], Any],
        prior: Prior,
        candidates: Candidates,
        derivatives: str | None = None,
        vectorized: bool = False,
        timeout: float | None = None,
        *,
        mesh: Mesh | None = None,
        name: str = "model",
        groups: Array | None = None,
        times: Array | None = None,
        forecasts: Sequence[str | Forecast] = (),
        coarse: ForwardModel | None = None,
        no_data: Codes = None,
        isolate: bool | None = None,
    ) -> "Problem":
        """A plain function. It returns the readings and then the forecasts; the keywords are as in `from_model`.

        `f` takes a dictionary by name if the prior is a `Parameters`, and else the vector. `derivatives` is None for
        a black box, "torch" or "jax" for a function of that library's arrays, or "differences". With `vectorized`,
        its argument and its result have a leading axis of draws. It may return a dictionary, a pandas or an xarray
        object, whose names say what is what. NaN, a mask or a code marks a missing reading; `no_data` lists further
        codes, or if empty says that there are none. A call that raises is a failed run. With `timeout` or `isolate`
        it is called in a process of its own, and so is a call that crashes or takes more seconds than that.
        """
        problem = cls._of_own_code(prior, candidates, mesh, name, groups, times, forecasts)
        function = FunctionModel(Runner(f, prior, problem._layout, derivatives, vectorized, timeout, isolate), no_data)
        return replace(
            problem._solved_by(CheckedModel(function, problem.outputs), coarse),
            physics=digest(prior_mark(prior), code_mark(f), derivatives, problem.outputs),
            has_derivatives=derivatives is not None,
            function=function,
        )

    @classmethod
    def from_dolfinx(
        cls,
        residual: Any,
        u: Any,
        m: Any,
        bcs: Sequence[Any] | None,
        prior: Prior,
        candidates: Candidates,
        mesh: Mesh | None = None,
        name: str = "model",
        *,
        observation: Any = None,
        groups: Array | None = None,
        times: Array | None = None,
        forecasts: Sequence[str | Forecast] | Mapping[str | Forecast, Any] = (),
        coarse: ForwardModel | None = None,
        field: Mesh | None = None,
    ) -> "Problem":
        """A steady DOLFINx model: the UFL form `residual` is zero for the state `u`, given the parameter `m` and `bcs`.

        Newton's method starts from the values that `u` has now. Each candidate reads `u` at its point, or the component
        that `observation` names, such as `u.sub(0)`. `observation` may also be a matrix on the dofs of `u`, or a list
        of UFL functionals of `u` and `m`, with one row or entry per reading. `forecasts` maps each name to a point or a
        functional; if it only lists names, they are the last rows or entries of `observation`. The other keywords are
        as in `from_model`.
        """
        require_dolfinx()
        from dinoed.models.dolfinx.equation import Equation
        from dinoed.models.dolfinx.model import DolfinxModel, Observer, parameter_dofs

        defined = forecasts if isinstance(forecasts, Mapping) else {}
        names = as_forecasts(list(forecasts) if isinstance(forecasts, Mapping) else forecasts)
        outline = cls._of_own_code(prior, candidates, mesh, name, groups, times, names)
        equation = Equation(residual, u, m, bcs)
        observer = Observer(equation, u, observation)
        if observer.is_pointwise and (groups is not None or times is not None):
            raise DinoedError("A steady u has one value at a point, so groups and times need observation=.")
        if observer.is_pointwise and names and not defined:
            raise DinoedError('Say what each forecast is: forecasts={"total": u * ufl.dx, "corner": (1, 1)}.')
        model = DolfinxModel(
            equation,
            parameter_dofs(m, prior, mesh),
            observer.readings((field or outline.candidates).points),
            [observer.forecast(each.name, given) for each, given in zip(names, defined.values(), strict=False)],
        )
        problem = cls.from_model(
            model, prior, candidates, mesh, name,
            groups=groups, times=times, forecasts=names, coarse=coarse, field=field,
        )  # fmt: skip
        physics = digest(problem.physics, equation.signatures, fingerprint(*equation.data))
        state = State(field, physics, physics) if field else None
        problem = replace(problem, physics=physics, superseded={}, state=state)
        if not observer.is_pointwise or field or coarse is not None:
            return problem

        def read_at(readings: Readings) -> ForwardModel:
            moved = replace(model, readings=[observer.at(readings.points)])
            return CheckedModel(of_scores(moved, prior) or moved, len(readings) + len(names))

        return replace(problem, make_model=read_at, movable=True, conversion=None)

    @classmethod
    def _of_own_code(
        cls,
        prior: Prior,
        candidates: Candidates,
        mesh: Mesh | None,
        name: str,
        groups: Array | None,
        times: Array | None,
        forecasts: Sequence[str | Forecast],
    ) -> "Problem":
        """All but the model and its digest."""
        if not is_prior(prior):
            raise DinoedError(
                f"The prior is a {type(prior).__name__}. Give a GaussianPrior or a MaternPrior, or name each SciPy "
                'distribution: dinoed.Parameters({"rate": scipy.stats.lognorm(0.5)}).'
            )
        sensors, mesh = told_apart(as_sensors(candidates)), mesh or getattr(prior, "mesh", None)
        require_candidates(len(sensors))
        on_mesh = next(iter(prior.fields.values()), prior) if isinstance(prior, Parameters) else prior
        if mesh is not None and len(mesh.points) != len(on_mesh.mean):
            raise DinoedError(f"The mesh has {len(mesh.points)} points but the prior {len(on_mesh.mean)} parameters.")
        groups, times, _ = owners(groups, times, len(sensors))
        return cls(
            name, "", prior, sensors, None, mesh,
            times=times, groups=groups, forecasts=as_forecasts(forecasts), own_code=True,
        )  # fmt: skip

    def _solved_by(self, model: CheckedModel, coarse: ForwardModel | None) -> "Problem":
        def make_coarse(cheaper: ForwardModel, _: Readings) -> CoarseModel:
            own = CheckedModel(of_scores(cheaper, self.prior) or cheaper, model.outputs, model.path)
            return CoarseModel(own, sparse.eye_array(len(self.prior.mean), format="csr"), behaviour(own, self.prior))

        if coarse is None:
            return replace(self, make_model=lambda _: model)
        _require_model(coarse, "The coarse model")
        return replace(self, make_model=lambda _: model, make_coarse=partial(make_coarse, coarse))

    @classmethod
    def from_arrays(
        cls,
        parameters: Any,
        outputs: Any,
        jacobians: Any = None,
        prior: Prior | None = None,
        candidates: Candidates = None,
        mesh: Mesh | None = None,
        name: str = "arrays",
        *,
        groups: Array | None = None,
        times: Array | None = None,
        forecasts: Sequence[str | Forecast] = (),
        no_data: Codes = None,
    ) -> "Problem":
        """Samples from any simulator: m (count, n) drawn from the prior, F (count, d) and J (count, d, n).

        With no prior, one is estimated. Without J it is a table of runs, which for forecasts needs no m. `groups`,
        `times` and `forecasts` are as in `from_model`. m and F may be data frames, dictionaries or xarray's objects,
        which are matched by name with the prior, the candidates and the forecasts. `no_data` lists numbers that mean
        "no value".
        """
        given = arranged(parameters, outputs, jacobians, prior, candidates, groups, times, as_forecasts(forecasts))
        fields = array_fields(given, prior, no_data) if jacobians is None else sample_fields(given, prior, no_data)
        return cls(
            name, candidates=given.sensors, mesh=mesh or getattr(prior, "mesh", None),
            times=given.times, groups=given.groups, forecasts=given.forecasts, **fields,
        )  # fmt: skip

    @cached_property
    def readings(self) -> Readings:
        """What the model puts out for the candidates."""
        if self.groups is not None:
            return Readings.owned_by(self.candidates, self.groups, self.times)
        if self.times is not None:
            return Readings.series(self.candidates, self.times)
        return Readings.owned_by(self.candidates, np.arange(len(self.candidates)))

    @property
    def _layout(self) -> Layout:
        sensors, forecasts = self.candidates, tuple(forecast.name for forecast in self.forecasts)
        names = tuple(map(sensors.name, range(len(sensors)))) if sensors.names else None
        return Layout(self.readings.owner, self.readings.times, names, sensors.points, forecasts)

    def _identity(self, physics: str) -> str:
        readings = self.readings
        parts: list[Any] = [np.round(readings.points, 7 - int(np.floor(np.log10(self.candidates.extent)))) + 0.0]
        if readings.times is not None:
            parts.append(readings.times.tolist())
        if readings.layers is not None:
            parts.append(readings.layers.tolist())
        if self.quantities and readings.quantities and set(readings.quantities) != {self.quantities[0]}:
            parts.append(readings.quantities)
        return digest(physics, *parts)

    @cached_property
    def identity(self) -> str:
        """What a checkpoint must match. Names, costs and noise are not part of it."""
        return self._identity(self.physics)

    @property
    def former_identities(self) -> dict[str, str]:
        """What an earlier release called this problem while it read it wrongly, each with the reason."""
        return {self._identity(physics): reason for physics, reason in self.superseded.items()}

    @cached_property
    def engine(self) -> Engine:
        """What runs the model at many draws, and answers for its tests, its price and its cache."""
        if self.function:
            kind = VectorizedEngine if self.function.runner.vectorized else FunctionEngine
            return kind(self.function, self.stabiliser)
        if self.own_code and self.make_model:
            return UserModelEngine(self.prior, self.whole_model, self.conversion)
        return Engine(self.prior)

    @property
    def behaviour(self) -> str | None:
        """For a user's code, which can change unseen: a digest of what it computes at one parameter."""
        return self.engine.behaviour

    def afresh(self) -> "Problem":
        """The problem with no memory of how a user's code behaved: in a notebook it may have been corrected since."""
        return replace(self) if self.own_code else self

    @property
    def file_settings(self) -> FileSettings:
        """Those that it was read with, which hold for its measurements too."""
        return self.recipe.files if self.recipe else FileSettings()

    @property
    def description(self) -> str:
        readings = f", {len(self.readings):,} readings" if len(self.readings) > len(self.candidates) else ""
        size = f"{len(self.runs):,} runs" if self.runs else counted(len(self.prior.mean), "parameter")
        if self.field_of and self.state:
            return f"{self.name} ({size}, the field at {len(self.state.mesh.points):,} nodes)"
        return f"{self.name} ({size}, {len(self.candidates):,} candidates{readings})"

    def require_model(self) -> Callable[[Readings], ForwardModel]:
        if self.make_model is None:
            raise DinoedError(f"{self.name} is given as arrays, so there is no model to solve. Use the surrogate.")
        return self.make_model

    @property
    def domain(self) -> Domain | None:
        return self.mesh or self.grid

    @property
    def has_large_mesh(self) -> bool:
        return self.mesh is not None and is_large(len(self.mesh.points), self.mesh.dim)

    @property
    def outputs(self) -> int:
        """How many readings and forecasts there are."""
        return len(self.readings) + len(self.forecasts)

    @cached_property
    def whole_model(self) -> ForwardModel:
        """Of the readings, and after them the forecasts."""
        return self.require_model()(self.readings)

    @cached_property
    def model(self) -> ForwardModel:
        """Of the readings alone."""
        readings = sparse.eye_array(len(self.readings), self.outputs, format="csr")
        return projected(self.whole_model, readings if self.forecasts else None)

    def require_coarse(self) -> Callable[[Readings], CoarseModel]:
        if self.make_coarse is None:
            raise DinoedError(
                f"data.coarse and data.coarse_jacobians need a coarse model, and {self.name} has none. Give a site "
                "coarse_mesh, or give Problem.from_model coarse=MODEL."
            )
        return self.make_coarse

    @cached_property
    def coarse(self) -> CoarseModel:
        return self.require_coarse()(self.readings)

    @property
    def coarse_in_use(self) -> bool:
        """Whether `coarse` has been asked for. Most commands never pay for building it."""
        return "coarse" in vars(self)

    @cached_property
    def _ready(self) -> ForwardModel:
        def of_prior() -> None:
            self.prior.fluctuations(np.random.default_rng(0), 1)

        def of_model() -> None:
            if isinstance(self.whole_model, ScalarPDE):
                self.whole_model.solver.set_up()

        if self.thread_safe and self.has_large_mesh:  # where each takes about a minute
            in_threads(operator.call, [of_prior, of_model])
        else:
            of_prior()
            of_model()
        return self.whole_model

    def set_up(self) -> ForwardModel:
        """Do the one-off work of the model and the prior now, so that no stopwatch counts it."""
        return self._ready
