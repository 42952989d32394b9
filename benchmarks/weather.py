"""Lasting terms on real data, against inverse distance and against the paper's model."""

import json
from typing import Any

import numpy as np
import pandas as pd

import parsinv
from benchmarks.common import (
    WORK,
    Rows,
    Settings,
    artifact,
    in_sweeps,
    real_data,
    size,
    ushcn,
    whole_workflow,
)

CASES = [(element, year) for year in ("2012", "2009", "2016") for element in ("TMAX", "TMIN")]
_TIMED = [("TMAX", "2012"), ("TMIN", "2009")]


def climate_study(element: str, years: str, quick: bool) -> Settings:
    data = {"element": element, "align_days": True}
    name, model = f"climate-{element}-{years.strip('*') or 'all'}", {"terms": "climate"}
    return ushcn(name, years, 300 if quick else 900, data, model=model, validation={})


def _scores(table: pd.DataFrame) -> str:
    model, baseline = table.loc["model"], table.loc["baseline"]
    change = model.rmse / baseline.rmse - 1
    return (
        f"RMSE {model.rmse:.3f} against {baseline.rmse:.3f} ({change:+.1%}, "
        f"se {model.rmse_difference_se / baseline.rmse:.1%}); MAE {model.mae:.3f} against "
        f"{baseline.mae:.3f}; 90% intervals cover {model.coverage_90:.1%}"
    )


def outcome(study: Settings) -> str:
    fit = parsinv.Fit(WORK / "results" / study["name"])
    with artifact(study, "posterior") as posterior:
        error = f"largest Monte Carlo error of an sd {posterior.worst_relative_error:.2%}"
    warnings = "; ".join(warning[:70] for warning in fit.warnings) or "none"
    state = "converged" if fit.converged else "NOT converged"
    return f"{_scores(fit.scores)}; {state}; {error}; warnings: {warnings}"


def weather(quick: bool) -> Rows:
    gains = []
    for element, year in CASES[:2] if quick else CASES:
        study = climate_study(element, year, quick)
        run = whole_workflow(study)
        yield (
            f"{element} {year}, climate: {size(study)}",
            f"{in_sweeps(run, study)}; {outcome(study)}",
        )
        rmse = parsinv.Fit(WORK / "results" / study["name"]).scores.rmse
        gains.append(1 - rmse.model / rmse.baseline)
        if (element, year) in _TIMED:
            plain = study | {"name": f"paper-{element}-{year}", "model": {}}
            plain["data"] = study["data"] | {"align_days": False}
            seconds = whole_workflow(plain).seconds
            ratio = f"{seconds:.0f} s, so climate takes {run.seconds / seconds:.2f} times as long"
            yield f"{element} {year}, the paper's model", f"{ratio}; {outcome(plain)}"
    yield "RMSE below inverse distance's, on average", f"{np.mean(gains):.1%}"


def years(quick: bool) -> Rows:
    for element in ("TMIN", "TMAX"):
        study = climate_study(element, "201[0-3]" if quick else "*", quick)
        study["name"] = f"climate-years-{element}"
        run = whole_workflow(study)
        yield f"{element}, climate: {size(study)}", f"{in_sweeps(run, study)}; {outcome(study)}"
    if not quick:
        study = climate_study("TMAX", "200[67]", quick) | {"name": "climate-tenth"}
        study["data"]["end"] = "2007-03-14"
        tenth = whole_workflow(study)
        yield f"TMAX, climate: {size(study)}", in_sweeps(tenth, study)
        yield "Ten times the days", f"{run.seconds / tenth.seconds:.1f} times the time"


def small_networks() -> dict[str, tuple[pd.DataFrame, Settings, list[str]]]:
    """Each one's table, `data` section and covariates."""
    piemonte = pd.read_csv(real_data("piemonte/Piemonte_data_byday.csv"))
    ozone = pd.read_csv(real_data("networks/NYdata.txt.gz"), sep=" ")
    ozone["date"] = pd.to_datetime(ozone[["Year", "Month", "Day"]])
    in_italy = {"site": "Station.ID", "time": "Date", "value": "PM10", "x": "UTMX", "y": "UTMY"}
    in_new_york = {"site": "s.index", "time": "date", "value": "o8hrmax"}
    in_new_york |= {"lon": "Longitude", "lat": "Latitude"}
    return {
        "Piemonte, log PM10": (
            piemonte,
            {"columns": in_italy, "transform": "log", "date_format": "%d/%m/%y"},
            ["A", "WS", "TEMP", "HMIX", "PREC", "EMI"],
        ),
        "New York, √ozone": (
            ozone,
            {"columns": in_new_york, "transform": "sqrt"},
            ["cMAXTMP", "WDSP", "RH"],
        ),
        "Germany, PM10": (*german_pm10(), ["altitude"]),
    }


def german_pm10() -> tuple[pd.DataFrame, Settings]:
    table = pd.read_csv(real_data("networks/de-pm10-2005.csv.gz"))
    return table, {"columns": {"site": "station", "time": "date", "value": "pm10"}}


def networks(quick: bool) -> Rows:
    models: list[dict[str, Any]] = [{}, {"terms": ["site", "surface"]}]
    models.append(models[1] | {"type": "102"})
    for name, (table, data, covariates) in small_networks().items():
        for model in models:
            settings = {"covariates": covariates, "standardize": True, **model}
            fit = parsinv.fit(
                table, data=data, model=settings, validation={"folds": 3 if quick else 4}
            )
            yield f"{name}, {json.dumps(model)}", _scores(fit.scores)
