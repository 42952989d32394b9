"""The studies that users run, from the raw files to the report, in sweeps."""

from benchmarks.common import (
    WORK,
    Rows,
    Settings,
    artifact,
    fit,
    in_sweeps,
    prepare,
    size,
    ushcn,
    whole_workflow,
)
from benchmarks.dense_network import dense_network
from benchmarks.fits import verdict


def large_study(quick: bool) -> Settings:
    """What `parsinv init` writes for daily temperatures, at the paper's size."""
    return {
        "name": "large",
        "data": dense_network(*((1500, "2012") if quick else (4730, "*"))),
        "mesh": {"nodes": 450 if quick else 926},
        "model": {"terms": "climate", "noise": "climate"},
        "inference": {"method": "auto", "hyperparameters": "integrate"},
    }


def large(quick: bool) -> Rows:
    run = whole_workflow(study := large_study(quick))
    files = sum(path.stat().st_size for path in (WORK / "results" / "large").rglob("*.*"))
    yield size(study), f"{in_sweeps(run, study)}; {files / 1e9:.2f} GB of files; {verdict(study)}"
    for name in ("hyperparameters", "posterior", "noise"):
        with artifact(study, name) as made:
            yield f"Of that, {name}.nc", f"{made.seconds:.0f} s"


def defaults(quick: bool) -> Rows:
    """The paper's model and `rbmc`, on the element whose field is slowest."""
    west = {"bbox": [-125, 24, -100, 50]} if quick else {}
    years, nodes = ("201[0-3]", 450) if quick else ("*", 900)
    study = ushcn("defaults", years, nodes, {"element": "TMIN", **west})
    del study["inference"]
    run = whole_workflow(study)
    yield f"TMIN, the defaults: {size(study)}", f"{in_sweeps(run, study)}; {verdict(study)}"


def fine_rain(quick: bool) -> Rows:
    data, seconds = {"element": "PRCP", "end": "2012-01-10" if quick else "2012-01-30"}, []
    for family in ("gaussian", "censored"):
        sections = {"model": {"family": family}, "inference": {"accuracy": 0.02}}
        study = ushcn("fine-rain", "prcp-2012", 2000 if quick else 4000, data, **sections)
        prepare(study)
        seconds.append(fit(study).seconds)
        yield f"Rain, {family}: {size(study)}", f"{seconds[-1]:.0f} s; {verdict(study)}"
    yield "Against the Gaussian", f"{seconds[1] / seconds[0]:.1f} times the time"
