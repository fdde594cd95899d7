"""The mark of tests that run DOLFINx. They are skipped in an interpreter that lacks it, except in CI."""

import os
from importlib.util import find_spec

import pytest

IS_SKIPPED = not find_spec("dolfinx") and not os.environ.get("DINOED_REQUIRE_DOLFINX")
REASON = "run `make test-dolfinx`"
needs_dolfinx = pytest.mark.skipif(IS_SKIPPED, reason=REASON)
