"""A FEniCS interpreter that is broken gives a clear error and no hang."""

import sys

import pytest


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("echo 'Welcome to the cluster'; sleep 60", "printed 'Welcome to the cluster"),
        ("echo 'no licence' >&2; exit 3", "died (exit code 3)"),
        ("sleep 60", "no answer in 2 s"),
    ],
)
def test_a_broken_interpreter(cli, script, message):
    fake = cli.root / "python"
    fake.write_text(f"#!/bin/sh\n{script}\n")
    fake.chmod(0o755)
    assert message in cli.refusal("train", "backend=fenics", f"backend.python={fake}", "backend.timeout=2")


def test_doctor_says_what_is_missing(cli):
    assert "DOLFIN failed" in cli.refusal("doctor", f"backend.python={sys.executable}")
    assert "No module named 'hippylib'" in cli.output
