"""Whether intervals hold in every place and season: noise that varies, against one noise."""

import time
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

import parsinv
from benchmarks.common import WORK, Rows, Settings, in_sweeps, size, ushcn, whole_workflow
from benchmarks.weather import CASES, climate_study, outcome, small_networks
from parsinv.results.scores.validation import losses

_BANDS = {"west": -105, "middle": -90, "east": np.inf}
_SEASONS = ["winter", "spring", "summer", "autumn"]
_MONTHS = {"withhold": "gaps", "block_length": 30}


def varying(study: Settings) -> Settings:
    """With what `parsinv init` adds."""
    return study | {
        "name": study["name"].replace("plain", "varying"),
        "model": study["model"] | {"noise": "climate"},
        "inference": study["inference"] | {"hyperparameters": "integrate"},
    }


def withheld(folder: Any) -> pd.DataFrame:
    """A row for each withheld value, with its losses and its probability integral transform."""
    with xr.open_dataset(folder / "validation.nc") as file:
        found = {str(name): x.values for name, x in file.variables.items() if x.dims == ("target",)}
    with xr.open_dataset(folder / "observations.nc") as file:
        east = file["lon" if "lon" in file else "x"].to_series()[found["site"]].to_numpy()
    pit = found.get("pit", ndtr((found["observed"] - found["mean"]) / found["observation_sd"]))
    season = pd.DatetimeIndex(found["time"]).month % 12 // 3
    return pd.DataFrame({**losses(found), "pit": pit, "east": east, "season": season})


def _covered(rows: pd.DataFrame, level: int) -> pd.Series:
    return abs(rows.pit - 0.5) <= level / 200


def described(rows: pd.DataFrame, bands: bool = True) -> str:
    cover = ", ".join(f"{100 * _covered(rows, level).mean():.1f}" for level in (50, 90, 99))
    band = np.searchsorted(list(_BANDS.values()), rows.east) * bands
    groups = 100 * _covered(rows, 90).groupby([band, rows.season]).mean()
    ends = [
        f"{groups[b, s]:.1f} ({f'{list(_BANDS)[b]} ' * bands}{_SEASONS[s]})"
        for b, s in (groups.idxmin(), groups.idxmax())
    ]
    return (
        f"RMSE {np.sqrt(rows.rmse.mean()):.4g}, CRPS {rows.crps.mean():.4g}; 50, 90 and 99% cover "
        f"{cover}%; 90% from {' to '.join(ends)}"
    )


def _changes(pair: list[pd.DataFrame]) -> Any:
    before, after = ([np.sqrt(rows.rmse.mean()), rows.crps.mean()] for rows in pair)
    return np.divide(after, before) - 1


def recommended(quick: bool) -> Rows:
    """The study that `init` writes, in years that played no part in choosing it."""
    for element, year in product(("TMAX", "TMIN"), ["2016"] if quick else ["2014", "2016"]):
        study = varying(climate_study(element, year, quick))
        study |= {"name": f"recommended-{element}-{year}", "validation": {"fraction": 0.2}}
        run = whole_workflow(study)
        groups = described(withheld(WORK / "results" / study["name"]))
        yield (
            f"{element} {year}: {size(study)}",
            f"{in_sweeps(run, study)}; {outcome(study)}; {groups}",
        )


def in_folds(element: str, year: str, quick: bool) -> Settings:
    own = {"name": f"folds-plain-{element}-{year}", "validation": {"folds": 2 if quick else 4}}
    return climate_study(element, year, quick) | own


def calibration(quick: bool) -> Rows:
    """Every station is withheld once. Nothing is timed, so finished folds are kept."""
    changes = []
    for element, year in CASES[:1] if quick else CASES:
        plain, pair = in_folds(element, year, quick), []
        for study in (plain, varying(plain)):
            whole_workflow(study, only="validation.nc")
            pair.append(withheld(WORK / "results" / study["name"]))
            yield study["name"], described(pair[-1])
        changes.append(_changes(pair))
    yield "Change on average", "RMSE {:+.1%}, CRPS {:+.1%}".format(*np.mean(changes, axis=0))


def gaps(quick: bool) -> Rows:
    """A tenth of the stations' months is hidden."""
    for element, year in CASES[:1] if quick else CASES:
        plain, pair, runs = climate_study(element, year, quick), [], []
        plain.update(name=f"gaps-plain-{element}-{year}", validation=_MONTHS)
        for study in (plain, varying(plain)):
            runs.append(whole_workflow(study))
            pair.append(withheld(WORK / "results" / study["name"]))
            yield study["name"], f"{described(pair[-1])}; {in_sweeps(runs[-1], study)}"
        slower, larger = runs[1].seconds / runs[0].seconds, runs[1].gigabytes / runs[0].gigabytes
        change = "RMSE {:+.1%}, CRPS {:+.1%}".format(*_changes(pair))
        yield f"{element} {year}", f"{change}; {slower:.2f} times the time, {larger:.2f} the memory"


def other_data(quick: bool) -> Rows:
    """Small networks in folds, and rain at a tenth of the stations."""
    for name, (table, data, covariates) in small_networks().items():
        plain = {"covariates": covariates, "standardize": True, "type": "102"}
        plain["terms"] = ["site", "surface"]
        for noise in ([], ["climate"]):
            began = time.process_time()
            fit = parsinv.fit(
                table,
                data=data,
                model=plain | {"noise": noise},
                inference={"hyperparameters": "integrate" if noise else "mode"},
                validation={"folds": 2 if quick else 4},
            )
            scores = described(withheld(fit.folder), bands=False)
            yield f"{name}, noise {noise}", f"{scores}; {time.process_time() - began:.0f} s"
    models = {"censored": {}, "gaussian": {"family": "gaussian"}}
    models["varying"] = models["gaussian"] | {"noise": "climate"}
    for name, model in models.items():
        data = {"element": "PRCP"}
        study = ushcn(f"rain-{name}", "prcp-2012", 300 if quick else 900, data, validation={})
        whole_workflow(study | {"model": model}, only="validation.nc")
        yield f"PRCP 2012, {name}", described(withheld(WORK / "results" / study["name"]))
