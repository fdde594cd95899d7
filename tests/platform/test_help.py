"""`dinoed COMMAND --help` describes that command, and what it shows can be typed. Commands import what they need."""

import subprocess
import sys

import pytest
from support import REPOSITORY

from dinoed.cli import main
from dinoed.platform.commands.help import COMMANDS
from dinoed.platform.commands.launch import compose_job


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_its_own_help(name, capsys):
    for arguments in ([name, "--help"], [name, "seed=1", "-h"], ["help", name]):
        main(arguments)
        text = capsys.readouterr().out
        assert [other for other in COMMANDS if f"usage: dinoed {other} " in text] == [name]
    command = COMMANDS[name]
    assert (REPOSITORY / "docs" / command.page).exists()
    typed = [word for line in (*command.keys, *command.examples) for word in line.split() if "=" in word]
    single = [word for word in typed if "," not in word or "[" in word]
    compose_job(name, list({word.partition("=")[0]: word for word in single}.values()))


def test_commands_leave_slow_libraries_until_they_are_used():
    code = "import sys, dinoed.platform.commands.{}; print(*sys.modules)"
    steps = "\n".join(map(code.format, ("compare", "ui", "run")))
    _, reading, designing = subprocess.check_output([sys.executable, "-c", steps], text=True).splitlines()
    assert "torch" not in reading.split()
    assert not {"numba", "mlflow", "pytorch_lightning", "scipy.stats", "scipy.optimize"} & set(designing.split())
