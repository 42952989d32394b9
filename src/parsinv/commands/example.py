"""`parsinv example`: a small study with simulated data, to try the workflow on."""

import shlex
from pathlib import Path

from parsinv.base.atomic import atomic
from parsinv.base.progress import log
from parsinv.data.example import simulate
from parsinv.errors import InputError

_STUDY = """\
# Two weeks of SIMULATED daily temperatures at made-up stations in Spain and Portugal.
# Nothing here was measured. Start it with: parsinv run example.yaml
name: example                 # results go to results/example/

data:
  source: table
  files: [example.csv]        # one row for each station and day
  columns: {site: station, time: date, value: temperature, lon: lon, lat: lat}
  units: °C

mesh:
  max_edge: 200               # km; a finer mesh shows more detail, and takes longer

model:
  type: "102"                 # the weather: a field that is separable in space and time
  covariates: [elevation]     # simulated with -0.0065 °C for each metre
  terms: [site, surface]      # what lasts: each station's own offset, and a smooth climate

inference:
  method: auto                # the quickest way to sds that are accurate to 1%

# Leave out a fifth of the values, and score their prediction against a plain baseline.
# That tests the filling of gaps. `withhold: stations` is the harder test, of new places.
validation: {withhold: values, fraction: 0.2}

# More to try:
# prediction:
#   targets: targets.csv        # predictions.nc
#   grid: {elevation: builtin}  # grid.nc and its map, at the height of the ground
"""


def run(folder: Path) -> None:
    study, data, targets = (folder / n for n in ("example.yaml", "example.csv", "targets.csv"))
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: not a folder. Give `parsinv example` another name.")
    for path in (study, data, targets):
        if path.exists() or path.is_symlink():
            raise InputError(
                f"{path}: exists already, so nothing was written. Name a new folder, as in "
                "`parsinv example demo`."
            )
    tables = (table.to_csv(index=False) for table in simulate())
    for path, text in zip((data, targets, study), (*tables, _STUDY), strict=True):
        with atomic(path) as partial:
            partial.write_text(text, "utf-8")
    enter = "" if folder.resolve() == Path.cwd() else f"cd {shlex.quote(str(folder))} && "
    log.info("wrote %s, %s and %s. The data are simulated.", study, data, targets)
    log.info("Next: %sparsinv run %s", enter, study.name)
