"""Score the predictions of the withheld values, for `validation.nc`."""

from pathlib import Path

from parsinv.artifacts import netcdf, observations, projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.results.fitted import Fitted
from parsinv.results.validation import validate
from parsinv.study import Study

NAME = "validation.nc"


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    fit = Fitted(folder)
    data = observations.read(folder)
    dataset = validate(fit, data, projection.read_withheld(folder, data))
    netcdf.write_dataset(folder / NAME, provenance, dataset)
    log.info(
        "validate: RMSE %.4g against the baseline's %.4g; 90%% intervals cover %.1f%% of %s values",
        *dataset.rmse.values,
        100 * dataset.coverage_90.values[0],
        f"{dataset.sizes['target']:,}",
    )
