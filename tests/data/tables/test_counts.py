"""Tables of counts, presences and amounts: sizes, repeated rows, and values that do not fit."""

import numpy as np
import pandas as pd
import pytest

from parsinv import InputError
from parsinv.artifacts import observations
from parsinv.study import parse_study
from parsinv.workflow.table import STAGES

TABLE = pd.DataFrame(
    {
        "site": ["b", "a", "a", "a", "b", "a"],
        "time": [2, 1, 1, 1, 1, 2],
        "lon": [1.0, 0, 0, 0, 1, 0],
        "lat": 50.0,
        "value": [7, 0, 3, 0, 1, 2],
        "Set Size": [9, 4, 5, 6, 7, 8],
    }
)
EXPOSURE, TRIALS = {"exposure": "Set Size"}, {"trials": "Set Size"}


def study_of(folder, family, columns=(), **data):
    data |= {"source": "table", "files": [str(folder / "*.csv")], "columns": dict(columns)}
    return parse_study({"name": "s", "data": data, "model": {"family": family}}, "s")


def ingest(folder, table, family, columns=(), **data):
    """As the workflow does it, with only the settings that the stage declares."""
    table.to_csv(folder / "t.csv", index=False)
    settings = STAGES["ingest"].settings(study_of(folder, family, columns, **data))
    STAGES["ingest"].run(parse_study(settings, "s"), folder)
    return observations.read(folder)


def changed(name, cell):
    table = TABLE.astype({name: object})
    table.loc[2, name] = cell
    return table


@pytest.mark.parametrize(("family", "columns"), [("poisson", EXPOSURE), ("binomial", TRIALS)])
def test_rows_of_one_site_and_time_keep_their_own_sizes(tmp_path, family, columns):
    data = ingest(tmp_path, TABLE, family, columns)
    assert data.repeats
    assert data.value.tolist() == [0, 3, 0, 1, 2, 7]
    assert data.column("Set Size").tolist() == [4, 5, 6, 7, 8, 9]
    assert data.find(np.array([0, 1]), np.array([1, 0])).tolist() == [3, 4]


def test_one_site_keeps_its_rows(tmp_path):
    data = ingest(tmp_path, TABLE[TABLE.site == "a"], "poisson", EXPOSURE)
    assert data.column("Set Size").tolist() == [4, 5, 6, 8]


def test_every_stage_gets_a_valid_study(tmp_path):
    study = study_of(tmp_path, "poisson", EXPOSURE)
    for stage in STAGES.values():
        assert parse_study(stage.settings(study), "s").size_column == "Set Size"


def test_gaussian_rows_are_still_averaged(tmp_path):
    assert ingest(tmp_path, TABLE, "gaussian").value.tolist() == [1, 1, 2, 7]
    assert set(STAGES["ingest"].settings(study_of(tmp_path, "gaussian"))) == {"name", "data"}


def test_repeats_can_be_refused(tmp_path):
    with pytest.raises(
        InputError, match=r"line 4, .* site a at 1 already has a value, in .*line 3"
    ):
        ingest(tmp_path, TABLE, "poisson", duplicates="error")


def test_species_are_not_pooled_unasked(tmp_path):
    table = TABLE.assign(species=["cod", "cod", "ling", "cod", "cod", "cod"])
    with pytest.raises(InputError, match=r"where: \{species: ling\}"):
        ingest(tmp_path, table, "poisson")
    assert len(ingest(tmp_path, table, "poisson", duplicates="pool").value) == 6


def test_a_copied_file_is_noticed_and_a_second_visit_is_not(tmp_path, caplog):
    TABLE.assign(value=[7, 0, 3, 0, 1, 5]).to_csv(tmp_path / "other.csv", index=False)
    assert len(ingest(tmp_path, TABLE, "poisson").value) == 12
    assert "repeats what" not in caplog.text
    TABLE.to_csv(tmp_path / "other.csv", index=False)
    ingest(tmp_path, TABLE, "poisson")
    assert "repeats what" in caplog.text


@pytest.mark.parametrize(("no", "yes"), [("FALSE", "TRUE"), ("no", "Yes"), ("absent", "present")])
def test_words_of_yes_and_no(tmp_path, no, yes):
    data = ingest(tmp_path, TABLE.assign(value=[yes, no, yes, "NA", no, yes]), "binomial")
    assert data.value.tolist() == [0, 1, 0, 1, 1]


def test_a_missing_size_drops_the_row(tmp_path, caplog):
    data = ingest(tmp_path, changed("Set Size", ""), "poisson", EXPOSURE)
    assert data.value.tolist() == [0, 0, 1, 2, 7]
    assert "missing exposure: " in caplog.text
    assert "line 4, column Set Size" in caplog.text


@pytest.mark.parametrize(
    ("table", "family", "columns", "message"),
    [
        (changed("value", -2), "poisson", {}, "line 4, column value: '-2' is negative.*gaussian"),
        (changed("value", -0.5), "tweedie", {}, "line 4.*no amount"),
        (changed("value", 2.5), "negative_binomial", {}, "line 4.*whole number.*tweedie"),
        (changed("value", 6), "binomial", TRIALS, "line 4.*more successes than trials.*poisson"),
        (TABLE, "binomial", {}, r"line 2.*\(3 such values\).*data.columns.trials"),
        (TABLE.assign(value=0.25), "binomial", {}, "line 2.*For a share"),
        (TABLE, "gamma", {}, "line 3.*is zero.*tweedie"),
        (changed("Set Size", 0), "poisson", EXPOSURE, "line 4, column Set Size.*not positive"),
        (changed("Set Size", -1.2), "tweedie", EXPOSURE, "line 4.*not its logarithm"),
        (changed("Set Size", 4.5), "binomial", TRIALS, "line 4.*whole number of trials"),
        (TABLE, "poisson", {"exposure": "hooks"}, "no column 'hooks'"),
        (TABLE.assign(value=0), "tweedie", {}, "all 6 values are zero"),
        (TABLE.assign(value=TABLE["Set Size"]), "binomial", TRIALS, "have only successes"),
    ],
)
def test_what_does_not_fit_the_family(tmp_path, table, family, columns, message):
    with pytest.raises(InputError, match=message) as error:
        ingest(tmp_path, table, family, columns)
    assert "t.csv" in str(error.value) or " all 6 " in str(error.value)
