"""sdmTMB's fits of the cod."""

import pytest
from helpers import real_data

from benchmarks import formulas, index


@pytest.mark.parametrize("name", formulas.MODELS)
def test_real_estimates_are_within_a_standard_error(name):
    real_data("surveys")
    gaps = formulas.gaps(name, formulas.fitted(name))
    assert len(gaps) > 15
    assert abs(gaps).max() < 1


def test_real_hurdle_effects_are_within_a_standard_error():
    real_data("surveys")
    gaps = index.effect_gaps(index.hurdle())
    assert len(gaps) == 22
    assert abs(gaps).max() < 1
