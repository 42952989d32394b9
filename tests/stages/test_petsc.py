"""The PETSc back end against the dense posterior and the native one."""

import json
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from helpers import FIXED, PREPARE, Small, command, load, merged, on_ranks, require, station_table

from parsinv import InputError
from parsinv.study import parse_study
from parsinv.workflow.rules import Workflow


def with_petsc(small, **petsc):
    require(find_spec("petsc4py"), "needs petsc4py: make petsc")
    return merged(small.settings, {"inference": {"backend": "petsc", "petsc": petsc}})


@pytest.mark.parametrize("ranks", [1, 2])
def test_both_back_ends_agree(tmp_path, ranks):
    small = Small.write(tmp_path, station_table(steps=20), model={"fixed": {}})
    theta, native = load(small.run(), "hyperparameters").theta, load(small.folder, "posterior")
    for stage in ("optimize", "posterior"):
        on_ranks(ranks, stage, with_petsc(small), tmp_path)
    result = load(small.folder, "posterior")
    assert '"petsc"' in result.settings
    np.testing.assert_allclose(load(small.folder, "hyperparameters").theta, theta, atol=1e-5)
    for name in ("field_mean", "field_sd", "effect_mean", "effect_sd"):
        np.testing.assert_allclose(result[name], native[name], atol=1e-5)


def test_they_agree_on_varying_noise_and_its_integration(tmp_path):
    more = {"inference": {"hyperparameters": "integrate"}, "optimizer": {"gradients": "probes"}}
    model = {"fixed": {}, "noise": ["site"]}
    small = Small.write(tmp_path, station_table(steps=20), model=model, **more)
    native = load(small.run(), "posterior")
    for stage in ("optimize", "posterior"):
        on_ranks(2, stage, with_petsc(small), tmp_path)
    result = load(small.folder, "posterior")
    np.testing.assert_allclose(result.field_sd, native.field_sd, rtol=0.02)
    assert (abs(result.field_mean - native.field_mean) < 0.05 * native.field_sd).all()


@pytest.mark.parametrize(
    ("ranks", "options", "kind"),
    [
        (2, "-pc_type bjacobi -sub_pc_type icc", "121"),
        (2, "-pc_type asm -ksp_type gmres", "202"),
        (2, "-pc_type gamg", "121"),
        (1, "", "102"),
    ],
)
def test_the_assembled_matrix_with_petscs_preconditioners(tmp_path, ranks, options, kind):
    small = Small.write(
        tmp_path, station_table(steps=15), model={"type": kind}, mesh={"time_step": 2}
    )
    small.run((*PREPARE, "optimize"))
    on_ranks(ranks, "posterior", with_petsc(small, options=options, assemble=True), tmp_path)
    dense = small.dense()
    mean = dense.posterior(np.log(list(FIXED.values())) * [1, 1, 1, -2])[0]
    np.testing.assert_allclose(
        load(small.folder, "posterior").field_mean.values.ravel(), mean[: dense.size], atol=1e-7
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-pc_type jacobi -ksp_max_it 3", "diverged after 3 steps: DIVERGED_"),
        ("-pc_type jacobl", "PETSc failed: Unable to find requested PC type jacobl"),
        ("-pc_typo jacobi", "did not use -pc_typo"),
    ],
)
def test_failures_give_petscs_reason(tmp_path, options, message):
    small = Small.write(tmp_path, model={"fixed": {}})
    small.run(PREPARE)
    done = on_ranks(2, "optimize", with_petsc(small, options=options), tmp_path, check=False)
    assert done.returncode
    assert done.stdout.count(message) == 1, done.stdout


def test_an_option_that_only_one_rank_reads(tmp_path):
    small = Small.write(tmp_path)
    native = load(small.run(), "posterior")
    options = "-pc_type telescope -pc_telescope_reduction_factor 2 -telescope_pc_type lu"
    on_ranks(2, "posterior", with_petsc(small, options=options), tmp_path)
    np.testing.assert_allclose(
        load(small.folder, "posterior").field_mean, native.field_mean, atol=1e-7
    )


FITS_IN_TURN = """
import json, sys
import mpi4py.MPI
from petsc4py import PETSc
from parsinv import ParsinvError
from parsinv.linalg.parallel import Team
from parsinv.study import parse_study
from parsinv.workflow.table import STAGES

team, outcomes = Team.world(), []
PETSc.Options().insertString("-ksp_max_it 5000 -ksp_initial_guess_nonzero")
before = PETSc.Options().getAll()
for settings in json.loads(sys.argv[1]):
    study = parse_study(settings, "study")
    try:
        STAGES["posterior"].run(study, study.folder, team)
        outcomes.append("fitted")
    except ParsinvError as error:
        outcomes.append(str(error))
    assert PETSc.Options().getAll() == before
open(f"rank-{team.rank}.json", "w").write(json.dumps(outcomes))
"""


def test_options_belong_to_one_fit_and_ranks_fail_together(tmp_path):
    small = Small.write(tmp_path)
    small.run((*PREPARE, "optimize"))
    cases = {
        "-pc_type jacobi -ksp_max_it 3 -ksp_initial_guess_nonzero 0": "diverged after 3 steps",
        "-pc_type bjacobi -sub_pc_type icc": "fitted",
        "-pc_type jacobi -sub_pc_type icc": "did not use -sub_pc_type.",
        "-ksp_type cg": "fitted",
    }
    studies = json.dumps([with_petsc(small, options=options) for options in cases])
    command("mpiexec", "-n", 2, sys.executable, "-c", FITS_IN_TURN, studies, cwd=tmp_path)
    for rank in range(2):
        outcomes = json.loads((tmp_path / f"rank-{rank}.json").read_text())
        for outcome, expected in zip(outcomes, cases.values(), strict=True):
            assert expected in outcome


def test_options_need_a_petsc4py_that_tells_which_were_used(tmp_path):
    small = Small.write(tmp_path)
    small.run((*PREPARE, "optimize"))
    script = (
        "import sys, petsc4py, parsinv.cli; petsc4py.__version__ = '3.26.0'; "
        "sys.exit(parsinv.cli.main(['posterior', sys.argv[1]]))"
    )
    study = json.dumps(with_petsc(small, options="-pc_type jacobi"))
    done = command(sys.executable, "-c", script, study, cwd=tmp_path, check=False)
    assert "needs petsc4py 3.26.1 or later, and this is 3.26.0" in done.stdout


def test_without_petsc4py_no_stage_starts(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    study = parse_study(Small.write(tmp_path, inference={"backend": "petsc"}).settings, "study")
    with pytest.raises(InputError, match="make petsc"):
        Workflow(study)


def test_stacks_share_the_sweeps_in_time(tmp_path):
    fixed = FIXED | {"range_space": 3.0, "range_time": 3.0, "site_sd": 0.6}
    model = {"type": "102", "terms": ["site"], "fixed": fixed}
    table = station_table(sites=60, steps=40)
    small = Small.write(tmp_path, table, model=model, mesh={"max_edge": 0.6})
    exact = load(small.run(inference={"method": "exact"}), "posterior")
    small.settings["inference"] = {"method": "auto"}
    small.run((*PREPARE, "optimize"))
    done = on_ranks(2, "posterior", with_petsc(small), tmp_path)
    assert "an incomplete factor in time" in done.stdout
    found = load(small.folder, "posterior")
    for name in ("field", "lasting", "effect"):
        sd = exact[f"{name}_sd"]
        np.testing.assert_allclose(found[f"{name}_sd"], sd, rtol=0.01)
        assert (abs(found[f"{name}_mean"] - exact[f"{name}_mean"]) < 0.01 * sd).all()
