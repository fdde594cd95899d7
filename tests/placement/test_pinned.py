"""Seeded studies give what they gave when released."""

import json

import pytest
from pinned_studies import PINNED, STUDIES, results


@pytest.mark.parametrize("name", STUDIES)
def test_a_study_gives_its_released_result(name):
    pinned, found = json.loads((PINNED / "results.json").read_text())[name], results(name)
    assert found["sensors"] == pinned["sensors"]
    assert found["numbers"] == pytest.approx(pinned["numbers"], rel=1e-4)
