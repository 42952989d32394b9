"""Effects without a finite estimate are refused by name, and no others are."""

import numpy as np
import pandas as pd
import pytest

from parsinv import InputError
from parsinv.artifacts import projection
from parsinv.study import parse_study
from parsinv.workflow.table import STAGES

RNG = np.random.default_rng(0)
ROWS = 6000
TABLE = pd.DataFrame(
    {
        "time": RNG.integers(2001, 2005, ROWS),
        "x": RNG.integers(0, 5, ROWS),
        "y": RNG.integers(0, 5, ROWS),
        "a": RNG.normal(5000, 1, ROWS),
        "b": RNG.normal(0, 1e-3, ROWS),
        "c": RNG.normal(size=ROWS),
        "gear": RNG.choice(["line", "pot", "trawl"], ROWS),
        "n": 3,
    }
)
COIN = RNG.integers(0, 2, ROWS)


def project(folder, value, family, covariates, columns=(), table=TABLE, **model):
    table.assign(value=np.asarray(value, int)).to_parquet(folder / "t.parquet")
    columns = {"x": "x", "y": "y", **dict(columns)}
    data = {"source": "table", "files": [str(folder / "t.parquet")], "columns": columns}
    model |= {"family": family, "covariates": covariates}
    study = parse_study({"name": "s", "data": data, "model": model, "mesh": {"nodes": 30}}, "s")
    for stage in (STAGES[name] for name in ("ingest", "mesh", "project")):
        stage.run(parse_study(stage.settings(study), "s"), folder)
    return projection.read(folder).effects.names


@pytest.mark.parametrize(
    ("value", "family", "message"),
    [
        (TABLE.a > 5000.3, "binomial", ": a separates the successes"),
        (TABLE.a + 1000 * TABLE.b > 5000, "binomial", "a combination of a, b separates"),
        (COIN | (TABLE.gear == "pot"), "binomial", "gear=pot has only successes"),
        (COIN * (TABLE.gear != "line"), "poisson", "gear=line has only zeros"),
        (COIN * (TABLE.time != 2003), "tweedie", "time=2003 has only zeros"),
    ],
)
def test_separation_is_named(tmp_path, value, family, message):
    with pytest.raises(InputError, match=f"{message}.*model.effect_precision"):
        project(tmp_path, value, family, ["c", "a", "b", "gear", "factor(time)"])


def test_one_row_in_thousands_decides(tmp_path):
    rare = TABLE.assign(c=np.arange(ROWS) == 1)
    with pytest.raises(InputError, match=": c sets apart rows that have only zeros"):
        project(tmp_path, COIN * ~rare.c, "poisson", ["a", "c"], table=rare)
    overlapping = (TABLE.a > 5000) ^ (TABLE.a.rank() == 2000)
    assert project(tmp_path, overlapping, "binomial", ["a"]) == ["intercept", "a"]


def test_zeros_beyond_a_threshold_have_a_finite_slope_on_the_log_scale(tmp_path):
    assert "a" in project(tmp_path, (1 + COIN) * (TABLE.a > 5000), "poisson", ["a"])


def test_trials_decide_what_is_a_full_row(tmp_path):
    assert "a" in project(tmp_path, TABLE.a > 5000, "binomial", ["a"], {"trials": "n"})
    with pytest.raises(InputError, match="a separates"):
        project(tmp_path, 3 * (TABLE.a > 5000), "binomial", ["a"], {"trials": "n"})


def test_a_prior_lets_the_fit_go_ahead(tmp_path):
    assert "a" in project(tmp_path, TABLE.a > 5000, "binomial", ["a"], effect_precision=0.1)
