"""The table of stages, and what follows from it."""

import json
import os
import pkgutil
import sys
from dataclasses import replace

import pytest
from helpers import FIT, PREPARE, Small, command, merged

from parsinv import stages
from parsinv.artifacts import partition
from parsinv.artifacts.netcdf import Provenance
from parsinv.assembly import prepare
from parsinv.linalg.parallel import Team
from parsinv.study import parse_study
from parsinv.study.section import UndeclaredKeyError
from parsinv.workflow import table
from parsinv.workflow.outdated import Audit
from parsinv.workflow.table import STAGES, fitting_stages

PLAIN = {"name": "plain", "data": {"source": "simulated"}}
FULL = {
    "name": "full",
    "data": {"source": "ghcn", "start": "2011-12-01", "end": "2012-01-31"},
    "prediction": {"targets": "targets.csv", "grid": {"step": 1.0}, "gaps": True},
    "summaries": {"regions": [{"name": "all"}]},
    "validation": {"fraction": 0.2},
}
MAPS = ["maps/field.png", "maps/fitted.png", "maps/mesh.png"]


def test_each_module_of_stages_has_an_entry():
    assert {module.name for module in pkgutil.iter_modules(stages.__path__)} == set(STAGES)


@pytest.mark.parametrize("settings", [PLAIN, FULL])
def test_each_input_is_made_earlier_and_each_output_once(settings):
    study, made = parse_study(settings, "study"), []
    for stage in STAGES.values():
        assert set(stage.needs(study)) <= set(made), stage.name
        assert not stage.as_run(study).parallel or "partition.nc" in stage.needs(study)
        if stage.asked(study):
            made += {name.format(year=y) for name in stage.makes(study) for y in (2011, 2012)}
    assert len(made) == len(set(made))


@pytest.mark.parametrize("stage", STAGES.values(), ids=list(STAGES))
def test_a_rule_passes_its_stage_a_study_with_the_same_settings(stage):
    passed = stage.settings(parse_study(FULL, "study"))
    assert stage.settings(parse_study(json.loads(json.dumps(passed)), "rule")) == passed


@pytest.mark.parametrize(
    ("change", "readers"),
    [
        ({"mesh": {"nodes": 99}}, {"mesh"}),
        ({"mesh": {"forecast": 2}}, {"project"}),
        ({"inference": {"seed": 3}}, {"optimize", "posterior"}),
        ({"inference": {"overlap": 3}}, {"partition", "optimize", "posterior"}),
        ({"inference": {"control_variate": False}}, {"partition", "optimize", "posterior"}),
        ({"plots": {"dpi": 77}}, {"check", "plot", "lasting", "grid", "indices", "total"}),
        ({"prediction": {"quantiles": [0.9]}}, {"check", "targets", "grid", "gaps"}),
        ({"validation": {"seed": 3}}, {"project", "check", "validate"}),
    ],
)
def test_a_key_reaches_only_the_stages_that_read_it(change, readers):
    def seen(stage, settings):
        return parse_study(stage.settings(parse_study(settings, "study")), "rule")

    changed = merged(FULL, change)
    reached = {name for name, stage in STAGES.items() if seen(stage, FULL) != seen(stage, changed)}
    assert reached == readers | {"report"}


@pytest.mark.parametrize(
    ("align", "validation", "readers"),
    [
        (False, {"folds": 3}, {"check", "folds", "validate"}),
        (True, {"fraction": 0.2}, {"ingest", "project", "check", "validate"}),
    ],
)
def test_who_reads_the_validation(align, validation, readers):
    settings = merged(FULL, {"data": {"align_days": align}}) | {"validation": validation}
    study = parse_study(settings, "study")
    reached = {name for name, stage in STAGES.items() if "validation" in stage.settings(study)}
    assert reached == readers | {"report"}


def test_a_stage_cannot_read_a_key_that_it_does_not_declare(tmp_path):
    study = parse_study(PLAIN, "study")
    STAGES["ingest"].run(study, tmp_path)
    with pytest.raises(UndeclaredKeyError, match=r"Study\.model"):
        replace(STAGES["mesh"], reads={}).run(study, tmp_path)
    seen = STAGES["partition"].view(study)
    assert seen.inference.overlap == "auto"
    with pytest.raises(UndeclaredKeyError, match=r"InferenceSettings\.seed"):
        getattr(seen.inference, "seed", 0)
    assert getattr(seen.data, "transform", None) is None
    assert study.inference.seed == 0


@pytest.mark.parametrize("stage", STAGES.values(), ids=list(STAGES))
def test_a_stage_sees_the_same_study_from_its_rule_as_from_python(stage):
    more = {"inference": {"control_variate": False, "seed": 3}, "optimizer": {"max_steps": 5}}
    more |= {"model": {"terms": ["climate"]}}
    more |= {"validation": {"folds": 3}} if stage.name == "folds" else {}
    study = parse_study(FULL | more, "study")
    passed = parse_study(stage.settings(study), "rule")
    assert repr(stage.view(passed)) == repr(stage.view(study))


def test_the_partition_minds_the_control_variate_under_its_rule(tmp_path):
    """Patches are cheaper with it. Its rule once withheld the key, and so gave another layout."""

    def layout(control_variate, by_rule):
        inference = {"space_partitions": 2, "control_variate": control_variate}
        inference["preconditioner"] = "sparse"
        study = parse_study(PLAIN | {"mesh": {"nodes": 60}, "inference": inference}, "study")
        if not (tmp_path / "projection.nc").exists():
            for name in PREPARE[:-1]:
                STAGES[name].run(study, tmp_path)
        stage = STAGES["partition"]
        stage.run(parse_study(stage.settings(study), "rule") if by_rule else study, tmp_path)
        return partition.read(tmp_path).cost

    assert layout(False, by_rule=True) == layout(False, by_rule=False)
    assert layout(False, by_rule=True) != layout(True, by_rule=True)


def test_only_what_a_study_asks_for_is_run():
    plain, full = (parse_study(settings, "study") for settings in (PLAIN, FULL))
    assert STAGES["report"].needs(plain) == ["posterior.nc", *MAPS]
    asked = {"predictions.nc", "grid.nc", "gaps.nc", "summaries.nc", "validation.nc"}
    assert asked <= set(STAGES["report"].needs(full))
    assert [stage.name for stage in fitting_stages(plain)] == list(FIT[1:])
    assert [stage.name for stage in fitting_stages(full)] == [*FIT[1:], "validate"]


def test_the_report_waits_for_an_output_that_depends_on_the_study(monkeypatch):
    plot = replace(STAGES["plot"], outputs=lambda study: [f"maps/{study.name}.png"])
    monkeypatch.setattr(table, "_RESULTS", [plot])
    assert STAGES["report"].needs(parse_study(PLAIN, "study")) == ["posterior.nc", "maps/plain.png"]


def test_what_other_settings_outdate_and_what_they_keep(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = Small.write(tmp_path)
    small.run(PREPARE)

    def study(**changes):
        return parse_study(merged(small.settings, changes), "study")

    def fingerprint(stage, **changes):
        provenance = Provenance(STAGES[stage].settings(study(**changes)))
        with prepare(study(**changes), small.folder, Team(), provenance) as setup:
            return setup.fingerprint()

    def outdated(**changes):
        return [path for path in Audit(study(**changes)).outdated if os.path.exists(path)]

    assert outdated() == []
    assert outdated(inference={"overlap": 3}) == ["results/small/partition.nc"]
    # The posterior takes over the optimiser's last inversion only if these agree.
    kept = fingerprint("optimize", optimizer={"start": {"sigma": 2.0}})
    assert kept == fingerprint("posterior") != fingerprint("posterior", inference={"seed": 3})


def test_the_solving_stages_import_no_tables_geometry_or_plots(tmp_path):
    code = "import sys, parsinv.stages.optimize, parsinv.stages.posterior; print(*sys.modules)"
    loaded = set(command(sys.executable, "-c", code, cwd=tmp_path).stdout.split())
    assert "scipy.linalg" in loaded
    assert not loaded & {"pandas", "xarray", "shapely", "scipy.spatial", "matplotlib"}


def test_the_command_starts_without_the_numerical_libraries(tmp_path):
    code = "import sys, parsinv.cli; print(*sys.modules)"
    loaded = set(command(sys.executable, "-c", code, cwd=tmp_path).stdout.split())
    assert "parsinv.workflow.table" in loaded
    assert not loaded & {"numpy", "pydantic", "netCDF4", "snakemake"}
