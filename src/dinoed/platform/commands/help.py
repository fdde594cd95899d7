"""What `--help` prints. It needs only the standard library, so it answers at once."""

from typing import NamedTuple


class Command(NamedTuple):
    job: str
    details: str
    keys: dict[str, str]  # the usual ones, each as an override
    examples: tuple[str, ...]
    page: str  # of the manual


_PROBLEM = {
    "problem=cdr2d": "a benchmark: diffusion, cdr2d, cdr3d, helmholtz, plume, plume_transient or leak",
    "problem=site problem.file=FILE": "your own problem; also modflow, python, runs, arrays, hippylib or pest",
    "sensors.candidates=FILE": "a table of the places to choose from",
}
_NOISE = {"noise.std=0.1": "the standard deviation of a reading's error"}
_DESIGN = {
    "design.budget=5": "how many sensors to choose",
    "design.criterion=D": "what to aim at: A, A_trace, A_goal, D, EIG or forecast",
    "measurements=FILE": "readings so far; the next sensors are then chosen",
}
_CHECKPOINT = {"checkpoint=RUN": "a run's ID, its folder or a checkpoint file, in place of the best run"}
_ROOT = {"paths.root=DIR": "the folder that holds data/ and outputs/"}
_PATHS = _ROOT | {"paths.out=DIR": "the folder for the results"}

COMMANDS = {
    "run": Command(
        "from a problem to a verified design, training as far as that needs",
        "It trains in rounds of growing size, until the model confirms a design or a limit is reached.\n"
        "The same command goes on from there. It writes report.html, design.json, sensors.csv and checkpoint.npz.",
        _PROBLEM | _NOISE | _DESIGN
        | {"run.minutes=15": "the limit on time", "run.solves=1000": "a limit on the model's solves"} | _PATHS,
        ("dinoed run problem=cdr2d design.budget=8 run.minutes=5", "dinoed run problem=site problem.file=site.yaml"),
        "guides/run.md",
    ),
    "sample": Command(
        "solve samples and compute bases, for a later train",
        "It takes the keys of `train`, which then finds in data/ all that it needs of the model.\n"
        "So the samples can come from CPU nodes, and the training can go to a GPU node.",
        _PROBLEM | _NOISE | {
            "data.train=1024": "how many samples to train on",
            "executor=slurm": "solve on Slurm jobs; or local or dask",
            "executor.workers=32": "how many solves at once",
        } | _ROOT,
        ("dinoed sample problem=cdr2d data.train=4096", "dinoed sample executor=slurm executor.workers=32"),
        "guides/cluster.md",
    ),
    "train": Command(
        "solve samples, compute bases and train a surrogate",
        "Samples are kept, and an interrupted training goes on. It writes checkpoint.npz and metrics.json,\n"
        "and records the run in MLflow. With -m, each comma-separated value is a run of its own.\n"
        "With from_run=ID, it repeats that run, and further keys apply.",
        _PROBLEM | _NOISE | {
            "data.train=1024": "how many samples to train on",
            "trainer.steps=3200": "how many updates",
            "data.outputs=field": "learn the whole state, which serves any candidates",
            "network=mlp": "or local, resnet or paper",
            "network._target_=net.py:Net": "a PyTorch module of your own",
            "loss=dino": "or no_jacobian or paper",
            "seed=0": "of the weights and the batches",
            "search=architecture": "an Optuna search, in place of one run",
        } | _PATHS,
        ("dinoed train problem=cdr2d data.train=256", "dinoed train -m loss=dino,no_jacobian seed=0,1,2"),
        "guides/experiments.md",
    ),
    "design": Command(
        "choose sensors with the best surrogate, and verify them by the PDE",
        "It takes the finished training run with the lowest validation error for this problem.\n"
        "It writes report.html, design.json and sensors.csv.",
        _PROBLEM | _NOISE | _DESIGN
        | {"design.installed=[3,7]": "candidates that are in place already"} | _CHECKPOINT
        | {"evaluator=fem": "search by the model itself, with no surrogate"} | _PATHS,
        ("dinoed design problem=cdr2d design.budget=8", "dinoed design design.installed=[3,7]"),
        "guides/design.md",
    ),
    "infer": Command(
        "the posterior from measurements=FILE",
        "It needs no training. It writes report.html, posterior.json and the posterior's fields.",
        {"measurements=FILE": "a table with the columns x, y[, z] and value; required"} | _PROBLEM | _NOISE | {
            "inference.method=laplace": "or mcmc, for the exact posterior",
            "inference.minutes=30": "the limit on the chains' time",
            "evaluator=surrogate": "use a trained surrogate",
        } | _CHECKPOINT | _PATHS,
        ("dinoed infer measurements=heads.csv", "dinoed infer measurements=heads.csv inference.method=mcmc"),
        "guides/posterior.md",
    ),
    "check": Command(
        "check a problem, draw it as it was understood, and test its Jacobian",
        "Run it first on a problem of your own. It writes report.html and check.json.",
        _PROBLEM | _PATHS,
        ("dinoed check problem=python problem.file=model.py",),
        "guides/own-model.md",
    ),
    "export": Command(
        "write a surrogate as one file that runs without dinoed",
        "It writes surrogate.pt2 or surrogate.onnx, and logs the model to MLflow.",
        _CHECKPOINT | {
            "export.format=pt2": "or onnx",
            "sensors.candidates=FILE": "the places to read, in place of all its candidates or nodes",
        } | _PATHS,
        ("dinoed export problem=cdr2d", "dinoed export checkpoint=checkpoint.npz export.format=onnx"),
        "guides/operators.md",
    ),
    "compare": Command(
        "tables and plots of an MLflow experiment",
        "A row is a setting, with the mean and standard deviation over its seeds.\n"
        "It writes table.csv, table.md, table.tex, plots.png and plots.pdf.",
        {
            "tracking.experiment=dinoed": "the experiment",
            "compare.runs=train": "or design",
            "compare.metrics=[validation_error]": "the columns",
            "compare.x=data.train": "the setting along the plots' axis",
        } | _PATHS,
        ("dinoed compare experiment=training_size", "dinoed compare compare.runs=design"),
        "guides/experiments.md",
    ),
    "ui": Command(
        "open MLflow on this folder's runs",
        "It serves them on 127.0.0.1 until you press Ctrl-C.",
        {"ui.port=5000": "the port"} | _ROOT,
        ("dinoed ui ui.port=5001",),
        "guides/experiments.md",
    ),
    "doctor": Command(
        "check the installation and the FEniCS back end",
        "It prints the versions, the cores and GPUs, and whether FEniCS and hIPPYlib can be used.",
        {"backend.python=PATH": "the interpreter that has FEniCS", "backend.hippyflow=DIR": "a clone of hIPPYflow"},
        ("dinoed doctor",),
        "guides/fenics.md",
    ),
}  # fmt: skip
_HELP = """\
dinoed tells you where to put your sensors.

usage: dinoed COMMAND [key=value ...]

{commands}

common keys:
  problem=diffusion|cdr2d|cdr3d|helmholtz|plume|plume_transient|leak,
    or problem=site|modflow|python|runs|arrays|hippylib|pest problem.file=FILE
  data.train=1024  loss=dino|no_jacobian  seed=0  backend=skfem|fenics
  sensors.candidates=FILE  noise.std=0.1  design.budget=5  design.criterion=A|A_trace|D|EIG
  paths.root=DIR (holds data/ and outputs/)  paths.out=DIR (this run's folder)

examples:
  dinoed run problem=cdr2d design.budget=8 run.minutes=5
  dinoed train problem=cdr2d && dinoed design problem=cdr2d     the same at fixed sizes
  dinoed train -m loss=dino,no_jacobian seed=0,1,2              a grid
  dinoed train search=architecture                              an Optuna search
  dinoed train --cfg job                                        every key, with its value

`dinoed COMMAND --help` describes a command. DINOED_DEBUG=1 shows the traceback of an error."""


def help_text(name: str | None) -> str:
    """Of this command, or of them all."""
    if name not in COMMANDS:
        return _HELP.format(commands="\n".join(f"  {name:9}{command.job}" for name, command in COMMANDS.items()))
    command = COMMANDS[name]
    width = max(map(len, command.keys))
    parts = (
        f"dinoed {name}: {command.job}.\n{command.details}",
        f"usage: dinoed {name} [key=value ...]",
        "\n".join(["usual keys:", *(f"  {key:{width}}  {meaning}" for key, meaning in command.keys.items())]),
        "\n  ".join(["examples:", *command.examples]),
        f"`dinoed {name} --cfg job` lists every key with its value. The manual has more in docs/{command.page}.",
    )
    return "\n\n".join(parts)
