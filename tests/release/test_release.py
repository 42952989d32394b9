"""What each release stored still opens, and what was written against it still runs."""

import inspect
import json
import os
import re
import shutil
import sys
from functools import cache
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, command, load
from release import keys
from release.first import program as first
from release.second import program as second
from release.third import program as third

import parsinv
from parsinv.artifacts import netcdf
from parsinv.cli import main

PROGRAMS = {"first": first, "second": second, "third": third}
PINNED = {release: Path(__file__).parent / release / "pinned" for release in PROGRAMS}
STUDIES = [(release, name) for release, program in PROGRAMS.items() for name in program.STUDIES]
each_release = pytest.mark.parametrize("release", PROGRAMS)
each_study = pytest.mark.parametrize(("release", "name"), STUDIES)


def expected(release, name):
    return json.loads((PINNED[release] / "expected" / f"{name}.json").read_text())


def assert_answers(found, release, name, tolerance):
    for key, values in expected(release, name).items():
        if np.asarray(values).dtype.kind == "f":
            np.testing.assert_allclose(found[key], values, tolerance, tolerance, err_msg=key)
        else:
            assert found[key] == values, key


@pytest.fixture
def release():
    """For the tests that do not choose."""
    return "first"


@pytest.fixture
def root(release, tmp_path):
    """A copy in which no file is newer than another, whatever git's order of writing was."""
    root = shutil.copytree(PINNED[release], tmp_path / "pinned")
    for path in root.rglob("*"):
        os.utime(path, (1e9, 1e9))
    return root


@pytest.fixture(scope="module")
def again(tmp_path_factory):
    """Gives the folder where today's code has run a release's commands on the same inputs."""

    @cache
    def run(release):
        root = tmp_path_factory.mktemp("again") / "pinned"
        shutil.copytree(PINNED[release], root, ignore=shutil.ignore_patterns("results"))
        script = "import runpy, sys; runpy.run_path(sys.argv[1])['run_commands']()"
        command(sys.executable, "-c", script, PROGRAMS[release].__file__, cwd=root)
        return root

    return run


@each_study
def test_a_stored_fit_answers_as_it_did(release, name):
    assert_answers(PROGRAMS[release].ask(PINNED[release], name), release, name, 1e-5)


@each_release
def test_the_functions_answer_as_they_did(release, tmp_path):
    found = PROGRAMS[release].compute(PINNED[release], tmp_path)
    assert_answers(found, release, "computed", 1e-4)


@pytest.mark.parametrize("release", ["second"])
@pytest.mark.parametrize("name", ["lasting", "survey", "scattered"])
def test_the_later_stages_read_format_2(release, root, name):
    folder, stored = root / "results" / name, PINNED[release] / "results" / name
    made = {f"{stage}.nc" for stage in ("mesh", "partition", "posterior", "folds")}
    made |= {"observations.nc", "projection.nc", "hyperparameters.nc"}
    names = [path.stem for path in folder.glob("*.nc") if path.name not in made]
    for result in names:
        (folder / f"{result}.nc").unlink()
    stages = [s for s in second.STUDIES[name] if s not in ("download", "extract", "folds")]
    stages = stages[len(second.FIT) :]
    script = "import sys, parsinv.cli as c; assert not any(c.main([s, '{}.yaml']) for s in {})"
    command(sys.executable, "-c", script.format(name, stages), cwd=root)
    assert "validation" in names
    for result in names:
        old = load(stored, result)
        xr.testing.assert_allclose(load(folder, result)[list(old)], old, rtol=1e-5, atol=1e-5)


def test_the_later_stages_read_the_stored_results(root):
    folder, stored = root / "results" / "ghcn", PINNED["first"] / "results" / "ghcn"
    names = ["observations", "predictions", "grid", "gaps", "summaries", "validation"]
    for name in names:
        (folder / f"{name}.nc").unlink()
    (folder / "report.html").unlink()
    for path in (folder / "years").iterdir():
        os.utime(path, (2e9, 2e9))
    stages = ["ingest", "targets", "grid", "gaps", "summarize", "validate", "report"]
    script = "import sys, parsinv.cli as c; assert not any(c.main([s, 'ghcn.yaml']) for s in {})"
    output = command(sys.executable, "-c", script.format(stages), cwd=root).stdout
    assert "extract:" not in output
    for name in names:
        old = load(stored, name)
        xr.testing.assert_allclose(load(folder, name)[list(old)], old, rtol=1e-5, atol=1e-5)
    assert "The fit converged" in (folder / "report.html").read_text("utf-8")


with_checkpoints = pytest.mark.parametrize(
    ("release", "name"), [("first", "ghcn"), ("second", "lasting"), ("third", "noisy")]
)


@with_checkpoints
def test_the_checkpoint_resumes_to_the_same_theta(release, root, name):
    folder, stored = root / "results" / name, PINNED[release] / "results" / name
    (folder / "hyperparameters.nc").unlink()
    shutil.copytree(root / "checkpoints" / "interrupted", folder / "checkpoint")
    steps = json.loads((folder / "checkpoint" / "journal.json").read_text())["steps"]
    command("parsinv", "optimize", f"{name}.yaml", *first.RANKS, cwd=root)
    fit, old = load(folder, "hyperparameters"), load(stored, "hyperparameters")
    # Steps that were taken again would have other durations.
    assert fit.step_seconds.values[:3].tolist() == [step["seconds"] for step in steps]
    # Each search ends within 0.1 sd of the mode.
    miss = (fit.theta - old.theta).values
    assert miss @ np.linalg.pinv(old.theta_covariance.values) @ miss < 0.2**2


@with_checkpoints
def test_the_posterior_takes_the_inverse_that_the_optimiser_kept(release, root, name):
    folder = root / "results" / name
    (folder / "posterior.nc").unlink()
    shutil.copytree(root / "checkpoints" / "optimized", folder / "checkpoint")
    with netCDF4.Dataset(folder / "checkpoint" / "inverse.nc", "a") as file:
        file.samples = 12345
    command("parsinv", "posterior", f"{name}.yaml", *first.RANKS, cwd=root)
    result, old = load(folder, "posterior"), load(PINNED[release] / "results" / name, "posterior")
    assert result.samples == 12345
    # The lasting terms are probed anew, to their solves' tolerance.
    np.testing.assert_allclose(result.field_sd, old.field_sd, rtol=1e-4)


@pytest.mark.parametrize(
    ("release", "words"),
    [
        ("first", ["ghcn.yaml"]),
        ("second", ["lasting.yaml"]),
        ("third", ["noisy.yaml", "results/noisy/indices.nc", "results/noisy/gaps.nc"]),
        ("second", ["survey.yaml", "results/survey/total.nc", "results/survey/validation.nc"]),
    ],
)
def test_nothing_stored_is_outdated(root, words):
    plan = command("parsinv", "run", *words, "--cores", 1, "--dry-run", cwd=root).stdout
    assert "Nothing to be done" in plan


@each_study
def test_a_study_keeps_its_model(again, release, name):
    fit, old = (parsinv.Fit(root / "results" / name) for root in (again(release), PINNED[release]))
    np.testing.assert_allclose(fit.hyperparameters.estimate, old.hyperparameters.estimate, 0.03)
    assert (abs(fit.effects - old.effects).max(axis=1) < 0.05 * old.effects.sd).all()


def layout(path):
    """The facts that a reader of the file may rely on."""
    with netCDF4.Dataset(path) as file:
        facts = {("attribute", name) for name in file.ncattrs()}
        facts |= {(name, str(file.getncattr(name))) for name in ("format_version", "Conventions")}
        facts |= {("dimension", n, d.size) for n, d in file.dimensions.items() if n != "step"}
        for name, variable in file.variables.items():
            facts.add((name, variable.dimensions, str(variable.dtype)))
            facts |= {
                (name, key, "" if key == "long_name" else str(variable.getncattr(key)))
                for key in variable.ncattrs()
            }
    return facts


@pytest.mark.parametrize(("release", "count"), [("first", 27), ("second", 38), ("third", 40)])
def test_each_format_keeps_its_layout(again, release, count):
    names = [path.relative_to(PINNED[release]) for path in PINNED[release].glob("results/**/*.nc")]
    lost = {name: layout(PINNED[release] / name) - layout(again(release) / name) for name in names}
    assert len(lost) == count
    assert not {name: facts for name, facts in lost.items() if facts}


@each_release
def test_every_file_is_still_written(again, release):
    for path in (PINNED[release] / "results").rglob("*.*"):
        new = again(release) / path.relative_to(PINNED[release])
        assert new.stat().st_size
        if path.name == "downloads.sha256":
            assert new.read_text() == path.read_text()
        if path.suffix == ".csv":
            old, now = (file.read_text("utf-8").split("\n")[0].split(",") for file in (path, new))
            assert now[: len(old)] == old


@each_release
def test_every_name_keeps_its_arguments(release):
    for name, arguments in expected(release, "names").items():
        top, _, member = name.partition(".")
        assert top in parsinv.__all__
        value = getattr(parsinv.Fit, member) if member else getattr(parsinv, top)
        if arguments is None:
            continue
        now = inspect.signature(value).parameters.values()
        found = [[p.name, p.kind.name, repr(p.default)] for p in now]
        assert [argument for argument in arguments if argument not in found] == [], name
        positional = [argument for argument in arguments if "POSITIONAL" in argument[1]]
        assert found[: len(positional)] == positional, name
        added = [p for p, argument in zip(now, found, strict=True) if argument not in arguments]
        assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added), name
    assert {parsinv.ParsinvError, ValueError} <= set(parsinv.InputError.__mro__)
    assert {parsinv.ParsinvError, ArithmeticError} <= set(parsinv.NumericalError.__mro__)


@each_release
def test_every_command_keeps_its_flags(release, capsys):
    flags = expected(release, "commands") | {"--version": [parsinv.__version__]}
    for name, words in flags.items():
        with pytest.raises(SystemExit, match="0"):
            main([name, "--help"])
        assert set(words) <= set(re.findall(r"[\w.-]+", capsys.readouterr().out)), name


@each_release
def test_every_key_keeps_its_default_and_its_values(release):
    for name, entry in expected(release, "keys").items():
        source, key = name.split()
        if "default" in entry:
            assert keys.read(source, key) == entry["default"], name
        for given, read in entry["values"]:
            assert keys.read(source, key, given) == read, name


def from_the_future(path):
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = netcdf.FORMAT_VERSION + 1
    return path.read_bytes()


@pytest.mark.parametrize(
    "name", ["observations", "mesh", "projection", "hyperparameters", "posterior"]
)
def test_a_newer_format_does_not_open(root, name):
    from_the_future(root / "results" / "plane" / f"{name}.nc")
    with pytest.raises(parsinv.InputError, match=rf"{name}\.nc: from a newer parsinv.*Upgrade"):
        first.ask(root, "plane")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gaps.nc", ["parsinv", "run", "ghcn.yaml", "--forceall"]),
        (
            "years/2011.nc",
            ["snakemake", "-Fc1", "-s", ROOT / "Snakefile", "--configfile=ghcn.yaml"],
        ),
        ("partition.nc", ["parsinv", "partition", "ghcn.yaml"]),
        ("checkpoint/inverse.nc", ["parsinv", "posterior", "ghcn.yaml"]),
    ],
)
def test_a_newer_format_is_not_overwritten(root, name, words):
    folder = root / "results" / "ghcn"
    shutil.copytree(root / "checkpoints" / "optimized", folder / "checkpoint")
    content = from_the_future(folder / name)
    done = command(*words, cwd=root, check=False)
    assert done.returncode
    assert f"parsinv: error: results/ghcn/{name}: from a newer parsinv" in done.stdout
    assert (folder / name).read_bytes() == content


@pytest.mark.parametrize("name", ["mesh.nc", "posterior.nc", "validation.nc"])
def test_python_does_not_overwrite_a_newer_format(root, name):
    folder = root / "results" / "ghcn"
    from_the_future(folder / name)
    before = {path: path.read_bytes() for path in folder.glob("*.nc")}
    message = f"{name}: from a newer parsinv"
    with pytest.raises(parsinv.InputError, match=message):
        parsinv.Fit(root / "results" / "plane").save(folder)
    # The refusal comes before the work of a fit: the table is not even read.
    with pytest.raises(parsinv.InputError, match=message):
        parsinv.fit(None, folder=folder)
    assert {path: path.read_bytes() for path in folder.glob("*.nc")} == before


def test_a_file_carries_the_format_that_its_writer_names(tmp_path):
    with netcdf.create(tmp_path / "new.nc", netcdf.Provenance({}), format_version=2):
        pass
    with netcdf.opened(tmp_path / "new.nc") as file:
        assert file.format_version == 2
