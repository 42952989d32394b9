"""The stages, in the order in which they run.

The commands, the rules, the check for outdated results and `parsinv.fit` all follow from this.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from parsinv.workflow.stage import AllBut, Keys, Moot, Stage

if TYPE_CHECKING:
    from parsinv.study import Study
    from parsinv.study.results import GridSettings, SummarySettings

_LEVELS = {"quantiles", "thresholds"}
_RASTERS, _CLIP = "data.rasters.file", "plots.clip.file"
_MAPPING = {"mean_colors", "sd_colors", "stations", "dpi", "clip"}
_EFFECTS = {"covariates", "formula", "terms", "noise", "family", "presence"}
_PART = ("observations", "mesh", "projection", "partition", "hyperparameters", "posterior")
_USUAL_FOLDS = 10
"""For the time of a job, where only the data know."""


def _downloaded(study: Study) -> list[str]:
    from parsinv.data.ghcn.inputs import downloads

    if study.data.source != "ghcn" or not downloads(study.data):
        return []
    return [*(f"years/{year}.nc" for year in study.data.years_to_download), "downloads.sha256"]


def _source_files(study: Study) -> list[str]:
    if study.data.source == "simulated":
        return ["mesh.file"] if study.data.truth else []
    downloaded = study.data.source == "ghcn" and study.data.years_to_download
    return [*([] if downloaded else ["data.files"]), "data.stations", "data.exclude", _RASTERS]


def _raster(key: str, section: GridSettings | SummarySettings | None) -> list[str]:
    return [] if section and section.builtin else [f"{key}.elevation"]


def _grid_files(study: Study) -> list[str]:
    own = ["prediction.grid.like", "prediction.grid.clip.file", _CLIP]
    return [*_raster("prediction.grid", study.prediction.grid), *own]


def _region_files(study: Study) -> list[str]:
    return [*_raster("summaries", study.summaries), "summaries.regions.file", "summaries.weights"]


def _few_times(study: Study) -> bool:
    return not (study.prediction.grid and study.prediction.grid.times == ["all"])


def _index_results(study: Study) -> list[str]:
    maps = [f"maps/index_{index.name}.png" for index in study.indices if study.prediction.grid]
    return [
        "indices.nc",
        *maps,
        *study.index_tiffs.values(),
        *["indices.csv"] * bool(study.summaries),
    ]


def _total_results(study: Study) -> list[str]:
    by, centre = bool(study.total and study.total.by), bool(study.total and study.total.centre)
    more = ["strata.csv", "maps/strata.png"] * by + ["maps/centre.png"] * centre
    return ["total.nc", "total.csv", "maps/total.png", *more]


def _read_by_ingest(study: Study) -> Keys:
    if study.data.source == "simulated" and study.data.truth:
        return {"mesh": True, "model": {"type", "covariates", "formula"}}
    if study.data.source == "ghcn" and study.data.aligns:
        return {"model": _EFFECTS, "validation": True}
    if study.data.source != "table":
        return {"model": _EFFECTS}
    folds = {"folds"} if study.fold_column else Moot({"folds"})
    return {"model": _EFFECTS, "validation": folds}


def _read_by_gaps(study: Study) -> Keys:
    asked = study.prediction.quantiles or study.prediction.thresholds
    return {"prediction": _LEVELS if asked else Moot(_LEVELS)}


def _folds(study: Study) -> int:
    folds = (study.validation.folds or 0) if study.validation else 0
    return _USUAL_FOLDS if isinstance(folds, str) else folds


def _read_by_folds(study: Study) -> Keys:
    sections = ("mesh", "model", "inference", "optimizer", "validation")
    return dict.fromkeys(sections, True) if _folds(study) else {"validation": Moot({"folds"})}


def _read_by_presence(study: Study) -> Keys:
    if not study.model.hurdle:
        return {"model": Moot({"family"})}
    return {**dict.fromkeys(("mesh", "model", "inference", "optimizer"), True), **_held_out(study)}


def _ingested(study: Study) -> list[str]:
    again = _folds(study) and study.data.source == "ghcn" and study.data.aligns
    return ["observations.nc", *(["dated/observations.nc"] if again else [])]


def _lasting_results(study: Study) -> list[str]:
    names = ["lasting.nc", "maps/climate.png", "maps/anomaly.png"]
    names += ["maps/trend.png"] if study.model.has_trend else []
    return names + (["site_effects.csv"] if study.model.has_site_effects else [])


def _fitted(study: Study) -> list[str]:
    noise, presence = bool(study.model.noise), study.model.hurdle
    return ["posterior.nc", *["noise.nc"] * noise, *["presence/posterior.nc"] * presence]


def _held_out(study: Study) -> Keys:
    """With folds, the main fit withholds nothing."""
    return {"validation": Moot({"folds"}) if _folds(study) else True}


def _reported(study: Study) -> list[str]:
    asked = [stage for stage in _RESULTS if stage.asked(study)]
    return [*_fitted(study), *(name for stage in asked for name in stage.makes(study))]


_FIT = (
    Stage(
        "download",
        "fetch GHCN files into the shared cache",
        outputs=["downloads.sha256"],
        local=True,
    ),
    Stage(
        "extract",
        "take the study's rows from downloaded years",
        inputs=["downloads.sha256"],
        outputs=["years/{year}.nc"],
        yearly=True,
        extra_mb=1000,
    ),
    Stage(
        "ingest",
        "read the source into observations.nc",
        inputs=_downloaded,
        files=_source_files,
        outputs=_ingested,
        reads=_read_by_ingest,
        copies=6,
    ),
    Stage(
        "mesh",
        "triangulate the domain",
        inputs=["observations.nc"],
        files=lambda study: [
            "mesh.file",
            *["model.barrier.file"] * (not study.model.builtin_barrier),
        ],
        outputs=["mesh.nc"],
        reads=lambda study: {
            "mesh": AllBut({"time_step", "forecast"}),
            "model": {"barrier"} if study.model.barrier else Moot({"barrier"}),
        },
        fitting=True,
    ),
    Stage(
        "project",
        "place the observations on the mesh, with their covariates",
        inputs=["observations.nc", "mesh.nc"],
        outputs=["projection.nc"],
        reads=lambda study: {
            "mesh": {"time_step", "forecast"},
            "model": {"type", "standardize", "lakes", *_EFFECTS}
            | (set() if study.model.family == "gaussian" else {"effect_precision"}),
            **_held_out(study),
        },
        fitting=True,
        copies=3,
    ),
    Stage(
        "check",
        "try the study's results on its data, before the fit",
        inputs=["observations.nc", "mesh.nc", "projection.nc"],
        outputs=["logs/checked"],
        reads={"model": {"family", "lakes"}}
        | dict.fromkeys(
            ("plots", "prediction", "summaries", "indices", "total", "validation"), True
        ),
        local=True,
    ),
    Stage(
        "partition",
        "cut the field into subdomains",
        inputs=["mesh.nc", "projection.nc"],
        outputs=["partition.nc"],
        reads={
            "model": {"type", "terms", "family", "anisotropy"},
            "inference": AllBut({"accuracy", "samples", "seed", "backend", "petsc"}),
        },
        fitting=True,
    ),
    Stage(
        "optimize",
        "estimate the hyperparameters",
        inputs=["observations.nc", "mesh.nc", "projection.nc", "partition.nc"],
        outputs=["hyperparameters.nc"],
        reads={"model": True, "inference": True, "optimizer": True},
        fitting=True,
        parallel=True,
    ),
    Stage(
        "posterior",
        "compute means and sds",
        inputs=[
            "observations.nc",
            "mesh.nc",
            "projection.nc",
            "hyperparameters.nc",
            "partition.nc",
        ],
        outputs=["posterior.nc"],
        reads={"model": True, "inference": True, "optimizer": Moot({"start"})},
        fitting=True,
        parallel=True,
    ),
    Stage(
        "calibrate",
        "fit the noise's spread and tails to the leave-one-out errors",
        asked=lambda study: study.model.noise,
        inputs=["observations.nc", "posterior.nc"],
        outputs=["noise.nc"],
        fitting=True,
        copies=1,
    ),
)

_PRESENCE = Stage(
    "presence",
    "fit whether a hurdle model's values are above zero",
    asked=lambda study: study.model.hurdle,
    inputs=["observations.nc", "mesh.nc", "projection.nc", "partition.nc"],
    outputs=[f"presence/{name}.nc" for name in _PART],
    reads=_read_by_presence,
    fitting=True,
    parallel=True,
    fits=lambda study: 2,
    repeats=[
        stage for stage in _FIT if stage.name in ("project", "partition", "optimize", "posterior")
    ],
)

_RESULTS = (
    Stage(
        "plot",
        "draw the maps",
        inputs=_fitted,
        files=["total.cells", _CLIP],
        outputs=["maps/field.png", "maps/fitted.png", "maps/mesh.png"],
        reads={"plots": True, "total": {"cells", "area"}},
    ),
    Stage(
        "lasting",
        "map the climate, its trend and the anomalies, and list the site effects",
        asked=lambda study: study.model.lasting,
        inputs=_fitted,
        files=[_CLIP],
        outputs=_lasting_results,
        reads={"model": {"terms"}, "plots": True},
    ),
    Stage(
        "suspects",
        "list the values that are probably wrong",
        asked=lambda study: study.seeks_suspects,
        inputs=lambda study: [name for name in _fitted(study) if name != "noise.nc"],
        outputs=["suspects.csv"],
        copies=1,
    ),
    Stage(
        "targets",
        "predict at the study's targets",
        rule="predict_targets",
        asked=lambda study: study.prediction.targets,
        inputs=_fitted,
        files=["prediction.targets"],
        outputs=["predictions.nc"],
        reads={"prediction": {"targets", *_LEVELS}},
        copies=1,
    ),
    Stage(
        "grid",
        "predict on the study's grid",
        rule="predict_grid",
        asked=lambda study: study.prediction.grid,
        inputs=lambda study: [*_fitted(study), *["partition.nc"] * (not _few_times(study))],
        files=_grid_files,
        outputs=lambda study: ["grid.nc", "maps/grid.png", *study.grid_tiffs.values()],
        reads=lambda study: (
            {"prediction": {"grid", *_LEVELS}, "plots": _MAPPING}
            | ({"model": {"family"}} if study.grid_tiffs else {})
        ),
        parallel=True,
        alone=_few_times,
        copies=0.5,
    ),
    Stage(
        "gaps",
        "predict the gaps in the stations' records",
        rule="predict_gaps",
        asked=lambda study: study.prediction.gaps,
        inputs=_fitted,
        outputs=["gaps.nc"],
        reads=_read_by_gaps,
        copies=0.5,
    ),
    Stage(
        "summarize",
        "take regional means from joint samples",
        asked=lambda study: study.summaries,
        inputs=lambda study: [*_fitted(study), "partition.nc"],
        files=_region_files,
        outputs=lambda study: ["summaries.nc", *["summaries.csv"] * study.summaries_table],
        reads={"summaries": True},
        parallel=True,
    ),
    Stage(
        "indices",
        "take indices such as frost days from joint samples",
        asked=lambda study: study.indices,
        inputs=lambda study: [*_fitted(study), "partition.nc"],
        files=lambda study: [*_grid_files(study), *_region_files(study)],
        outputs=_index_results,
        reads={
            "indices": True,
            "prediction": {"grid", "samples", "seed"},
            "summaries": {"regions", "weights", "elevation"},
            "plots": _MAPPING,
        },
        parallel=True,
        fits=lambda study: 3,
    ),
    Stage(
        "total",
        "sum over the study's cells at each time, from joint samples",
        asked=lambda study: study.total,
        inputs=lambda study: [*_fitted(study), "partition.nc"],
        files=["total.cells"],
        outputs=_total_results,
        reads={"total": True, "plots": {"dpi"}},
        parallel=True,
    ),
    Stage(
        "folds",
        "fit without each fold, and predict it",
        asked=_folds,
        inputs=lambda study: (
            [*_ingested(study), "mesh.nc", "partition.nc", "hyperparameters.nc"]
            + ["posterior.nc"] * bool(study.model.fixed.given())
        ),
        outputs=["folds.nc"],
        reads=_read_by_folds,
        fitting=True,
        parallel=True,
        fits=_folds,
        repeats=[s for s in (*_FIT, _PRESENCE) if s.fitting and s.name != "mesh"],
    ),
    Stage(
        "validate",
        "score the predictions of the withheld values",
        asked=lambda study: study.validation,
        inputs=lambda study: [*_fitted(study), *(["folds.nc"] if _folds(study) else [])],
        outputs=["validation.nc"],
        reads={"validation": True},
        fitting=True,
        copies=1,
    ),
)

_REPORT = Stage(
    "report",
    "write report.html",
    inputs=_reported,
    outputs=["report.html"],
    reads=lambda study: dict.fromkeys(type(study).model_fields, True),
    copies=1,
)

STAGES = {stage.name: stage for stage in (*_FIT, _PRESENCE, *_RESULTS, _REPORT)}


def fitting_stages(study: Study) -> list[Stage]:
    """What leads from the observations to a fit and its scores."""
    return [stage for stage in STAGES.values() if stage.fitting and stage.asked(study)]
