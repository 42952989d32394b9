"""A sample of the benchmark's tables, and data that drive θ to its bounds."""

import numpy as np
import pytest

import parsinv
from benchmarks.gallery import against_dense
from benchmarks.tables import case

slow = pytest.mark.slow


def fit(table, **sections):
    return parsinv.fit(table.table, **table.settings, **sections)


@pytest.mark.parametrize(
    "number", [21, 42, *(pytest.param(n, marks=slow) for n in (2, 8, 15, 36, 44, 57, 63, 79))]
)
def test_small_tables_end_at_the_dense_mode(number):
    found = fit(case(number))
    assert found.converged
    assert against_dense(found)[0] < 0.2


@slow
@pytest.mark.parametrize("number", [1, 2, 21, 31])
def test_probes_alone_end_at_a_mode(number):
    """A table of 69 rows can have two, so the exact search starts where the probes end."""
    table = case(number)
    probed = fit(table, optimizer={"gradients": "probes"})
    exact = fit(table, optimizer={"start": dict(probed.hyperparameters.estimate)})
    mode, found = (f._fit.hyperparameters.mode for f in (exact, probed))
    miss = found.theta - mode.theta
    assert found.converged
    assert np.sqrt(miss @ np.linalg.solve(mode.covariance, miss)) < 0.3 + 3 * found.noise


@slow
def test_slow_solves_give_way_to_a_factor():
    found = fit(case(27))
    phases = [step.phase for step in found._fit.hyperparameters.steps]
    assert found.converged
    assert (phases[0], phases[-1]) == ("probe", "factor")


def test_pure_noise_is_a_finding_and_gets_no_advice_on_the_mesh():
    found = fit(case(2))
    assert found.converged
    assert (found.warnings, [text[:22] for text in found.notes]) == ([], ["The data show no field"])


def test_values_that_never_change_end_at_the_bounds(tmp_path):
    table = case(0)
    table.table["value"] = table.table.groupby("site").value.transform("first")
    found = fit(table, folder=tmp_path)
    assert found.converged
    assert "at its lower bound" in next(w for w in found.warnings if "noise" in w)
    assert "at its upper bound" in next(w for w in found.warnings if "temporal range" in w)
    predicted = found.predict(table.table)["mean"]
    np.testing.assert_allclose(predicted, table.table.value, atol=1e-3 * table.table.value.std())


def test_a_factor_that_is_too_large_is_refused():
    with pytest.raises(parsinv.InputError, match=r"optimizer\.gradients.*too large"):
        fit(case(5), optimizer={"gradients": "factor"}, inference={"memory_gb": 0.001})
