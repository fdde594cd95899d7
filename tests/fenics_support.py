"""The mark of tests that run FEniCS. They are skipped where it is not installed, except in CI."""

import os

import pytest
from support import REPOSITORY

from dinoed.models.fenics.process import find_interpreter

needs_fenics = pytest.mark.skipif(
    not find_interpreter(None, REPOSITORY) and not os.environ.get("DINOED_REQUIRE_FENICS"), reason="run `make fenics`"
)
