import pytest
from helpers import ROOT, command

from parsinv import InputError
from parsinv.study import load_study
from parsinv.study.reference import markdown

STUDY = """name: Tromsø
data:
  source: GHCN
  element: tmax
  files: data\\2012.csv.gz
  country: NO
  start: 2012-01-01
model:
  type: 102
  effect_precision: 1e-3
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "study.yaml").write_bytes(STUDY.replace("\n", "\r\n").encode(encoding))
    study = load_study(tmp_path / "study.yaml")
    assert (study.name, study.data.country, study.model.type, study.model.effect_precision) == (
        "Tromsø",
        "NO",
        "102",
        0.001,
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("country", "contry", "data: unknown key 'contry'. Did you mean 'country'"),
        ("model", "modle", "Did you mean 'model'"),
        ("  country", "\tcountry", "line 6: indent with spaces"),
        ("start: 2012-01-01", "country: SE", "line 7: the key 'country' is given twice"),
        ("2012-01-01", "2012-02-30", "data.start: .*2012-02-30"),
        ("102", "111", "model.type: .*'121'"),
        ("1e-3", "-1", "model.effect_precision: .*greater than 0"),
        ("name: Tromsø", "", "name: is required"),
        ("GHCN", "noaa", "data.source: must be one of"),
        ("Tromsø", "../outside", "name: must be a folder's name"),
        ("Tromsø", "..", "name: must be a folder's name"),
        ("Tromsø", "/tmp/outside", "name: must be a folder's name"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    (tmp_path / "study.yaml").write_text(STUDY.replace(old, new))
    with pytest.raises(InputError, match=f"study.yaml.*{message}"):
        load_study(tmp_path / "study.yaml")


def test_a_mistake_under_snakemake_and_the_traceback_on_request(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY, "utf-8")
    output = command(
        "snakemake",
        "-s",
        ROOT / "Snakefile",
        "-c1",
        "--configfile",
        "study.yaml",
        cwd=tmp_path,
        check=False,
    ).stdout
    assert "data.files: no file matches" in output
    assert "Traceback" not in output
    assert (
        "Traceback"
        in command(
            "parsinv", "ingest", "study.yaml", "--traceback", cwd=tmp_path, check=False
        ).stdout
    )


@pytest.mark.parametrize("source", ["table", "ghcn", "simulated"])
def test_init_writes_a_valid_study_once(tmp_path, source):
    command("parsinv", "init", "mine.yaml", "--source", source, cwd=tmp_path)
    assert load_study(tmp_path / "mine.yaml").data.source == source
    assert (
        "exists already"
        in command("parsinv", "init", "mine.yaml", cwd=tmp_path, check=False).stdout
    )


def test_the_reference_is_current():
    assert (ROOT / "docs" / "configuration.md").read_text("utf-8") == markdown(), "run `make docs`"
