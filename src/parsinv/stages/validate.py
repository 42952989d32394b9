"""Score the predictions of the withheld values, for `validation.nc`."""

from pathlib import Path

from parsinv.artifacts import netcdf, observations, projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.results.fitted import Fitted
from parsinv.results.scores import validation
from parsinv.study import Study
from parsinv.study.schema import ValidationSettings


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit, settings = Fitted(folder), study.validation or ValidationSettings()
    if settings.folds:
        predicted = validation.read_predicted(folder / validation.FOLDS)
    else:
        data = observations.read(folder)
        withheld, ahead = projection.read_withheld(folder, data), settings.withhold == "future"
        predicted = validation.predict_withheld(fit, data, withheld, ahead=ahead)
    found = validation.score(fit, predicted, settings)
    netcdf.write_dataset(folder / validation.NAME, provenance, found)
    compared = (
        validation.against_baseline(
            name,
            found[name].values,
            found[f"{name}_difference"].values[0],
            found[f"{name}_difference_se"].values[0],
        )
        for name in ("rmse", "mae", "crps", "brier")
        if f"{name}_difference" in found
    )
    log.info(
        "validate: %s; 90%% intervals cover %.1f%% of %s values",
        *("; ".join(compared), 100 * found.coverage_90.values[0], f"{found.sizes['target']:,}"),
    )
