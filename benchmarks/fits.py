"""Whole fits, from a cold start."""

import json
from importlib.util import find_spec

import numpy as np

from benchmarks.common import (
    TRUTH,
    Rows,
    Settings,
    UnavailableError,
    artifact,
    drawn,
    fit,
    in_sweeps,
    on_ranks,
    prepare,
    size,
    ushcn,
    whole_workflow,
)
from parsinv.model.model import Model


def verdict(study: Settings) -> str:
    with artifact(study, "hyperparameters") as fitted, artifact(study, "posterior") as posterior:
        inversions = int((fitted.step_phase == "inversion").sum())
        state = "converged" if fitted.converged else "NOT converged"
        return (
            f"{state}; {fitted.sizes['step']} gradients, {inversions} by inversion; "
            f"largest Monte Carlo error of an sd {100 * posterior.worst_relative_error:.2f}%"
        )


def _against_exact(study: Settings) -> str:
    """The error of the sd given the effects, which the effects' exact part cannot dilute."""
    with artifact(study, "hyperparameters") as fitted:
        fixed = dict(
            zip(fitted.parameter.values.tolist(), fitted.estimate.values.tolist(), strict=True)
        )
    exact = study | {"name": f"{study['name']}-exact", "model": {"fixed": fixed}}
    exact["inference"] = {"method": "exact"}
    prepare(exact)
    fit(exact)
    with (
        artifact(study, "posterior") as ours,
        artifact(exact, "posterior") as theirs,
        artifact(study, "projection") as projection,
    ):
        chosen = np.flatnonzero(projection.in_hull)
        error = 100 * abs(
            np.sqrt(ours.covariance.values[:, chosen] / theirs.covariance.values[:, chosen]) - 1
        )
    return f"largest {error.max():.2f}%, median {np.median(error):.1g}%"


def _workflow(study: Settings) -> str:
    return in_sweeps(whole_workflow(study), study)


def small(quick: bool) -> Rows:
    simulation = {"name": "simulation", "data": {"source": "simulated"}}
    prepare(simulation)
    fit(simulation)  # The first run after an installation compiles the kernels.
    yield "The simulation", f"{fit(simulation).seconds:.1f} s"
    subset = ushcn("subset", "2012", 120, {"max_stations": 100, "min_days_per_year": 201})
    prepare(subset)
    yield size(subset), f"{fit(subset).seconds:.1f} s; {verdict(subset)}"


def year(quick: bool) -> Rows:
    study = ushcn("us-2012", "2012", 450 if quick else 900)
    result = _workflow(study)
    yield f"2012, raw file to report: {size(study)}", f"{result}; {verdict(study)}"
    yield "its sds in the stations' hull, against `exact`", _against_exact(study)
    study |= {"name": "us-2012-rbmc", "inference": {"method": "rbmc"}}
    yield "The same by `rbmc`", f"{_workflow(study)}; {verdict(study)}"


def full(quick: bool) -> Rows:
    seconds = []
    for days in (120, 1200) if quick else (438, 4383):
        study = drawn(f"drawn-{days}", days, 450 if quick else 926)
        prepare(study)
        run = fit(study)
        with artifact(study, "hyperparameters") as fitted:
            error = fitted.theta.values - Model().parameters.theta_of(TRUTH)
            scores = error / np.sqrt(np.diag(fitted.theta_covariance.values))
        truth = f"true θ within {abs(scores).max():.1f} sd"
        seconds.append(run.seconds)
        yield (
            f"Drawn from the model: {size(study)}",
            f"{in_sweeps(run, study)}; {truth}; {verdict(study)}",
        )
    yield "Ten times the days", f"{seconds[1] / seconds[0]:.1f} times the time"


def real(quick: bool) -> Rows:
    for element in ("TMAX", "TMIN"):
        years, nodes = ("201[0-3]", 300) if quick else ("*", 900)
        study = ushcn(f"us-years-{element}", years, nodes, {"element": element})
        result = _workflow(study)
        yield f"{element}, raw files to report: {size(study)}", f"{result}; {verdict(study)}"


def fine(quick: bool) -> Rows:
    end = "2012-01-30" if quick else "2012-12-30"
    study = ushcn(
        "fine", "2012", 2000 if quick else 4000, {"end": end}, inference={"accuracy": 0.02}
    )
    prepare(study)
    yield f"Fine mesh: {size(study)}", f"{in_sweeps(fit(study), study)}; {verdict(study)}"
    yield from _spot_checks(study)


def _spot_checks(study: Settings) -> Rows:
    check = on_ranks(2, "benchmarks.spot_checks", json.dumps(study))
    yield "its sds, against a solve for each", check.output


def finest(quick: bool) -> Rows:
    data = {"end": "2012-01-06" if quick else "2012-01-30"}
    study = ushcn("finest", "2012", 7000 if quick else 20_000, data, inference={"accuracy": 0.02})
    prepare(study)
    run = fit(study)
    with artifact(study, "partition") as layout:
        estimate = (layout.fixed_bytes + layout.shared_bytes / 2) / 1e9
    memory = f"{run.gigabytes:.2f} GB a rank, of an estimated {estimate:.2f}"
    yield f"Finest mesh: {size(study)}", f"{run.seconds:.0f} s; {memory}; {verdict(study)}"
    yield from _spot_checks(study)


def backends(quick: bool) -> Rows:
    if find_spec("petsc4py") is None:
        raise UnavailableError("needs petsc4py: make petsc")
    for study in (
        {"name": "simulation", "data": {"source": "simulated"}},
        ushcn("backends", "2012", 450 if quick else 900),
        ushcn("backends-climate", "2012", 450 if quick else 900, model={"terms": "climate"}),
    ):
        prepare(study)
        native, petsc = (
            fit(study | {"inference": {"backend": name}}).seconds for name in ("native", "petsc")
        )
        yield (
            f"`petsc` against `native`, {study['name']}: {size(study)}",
            f"{petsc:.1f} s / {native:.1f} s = {petsc / native:.2f}",
        )
