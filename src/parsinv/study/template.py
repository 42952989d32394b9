"""`parsinv init`: a commented study to start from."""

from pathlib import Path
from string import Template

from parsinv.base.atomic import atomic
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.study.guess import Draft, flow

_DATA = {
    "table": """\
  source: table
  files: [observations.csv]   # one row for each site and time: CSV, TSV, Parquet, xlsx or NetCDF
  columns: {site: site, time: time, value: value, lon: lon, lat: lat}   # or x and y
  # date_format: "%d/%m/%Y"   # needed only when dates are ambiguous
  # transform: log
  # rasters: {ndvi: ndvi.tif}   # covariates, read at the data and at every cell
""",
    "ghcn": """\
  source: ghcn
  element: TMAX               # TMAX, TMIN, TAVG or PRCP
  start: 2012-01-01
  end: 2012-12-31
  country: US
  bbox: [-130, 23, -60, 50]   # west, south, east, north
  align_days: true            # move morning readings to the day that they describe
  # files: [2012.csv.gz]      # left out, the years are downloaded from NOAA
  # stations: ghcnd-stations.txt
  # min_days_per_year: 201
""",
    "simulated": """\
  source: simulated           # the paper's example on the sphere
""",
}
_TYPES = "                 # 121 and 220 are non-separable; 102 and 202 are separable"
_COVARIATES = """\
  # Columns, or northing, easting, annual, time, coast, or products such as elevation:annual.
  # covariates: [northing, annual]"""
_MODEL = {
    "table": f"""\
  terms: [site, surface]      # what lasts; remove site if no site is visited twice
  type: "102"{_TYPES}
{_COVARIATES}""",
    "ghcn": """\
  terms: climate              # what lasts at each place; brings its covariates and model 102
  noise: climate              # by site, region and season, with heavy tails. Not for PRCP""",
    "simulated": f'  type: "121"{_TYPES}\n{_COVARIATES}',
}
_GRID = "  # grid: {}                  # grid.nc and its map"
_GROUND = "  # grid: {elevation: builtin}   # grid.nc and its map, at the height of the ground"
_TENTH = "{withhold: stations, fraction: 0.1}"
_FOLDS = "{folds: 5}   # each station is withheld once, since a tenth would be too few to judge by"
_ONLY_IN_TIME = ("# forecast:", "# gaps:", "# indices:")
_REST = Template("""
# Everything below is optional, and its defaults follow from the data.

mesh:
  # max_edge: 200             # km for lon/lat data, else the data's units
  # forecast: 7               # extend the time mesh past the data

model:
$model
  between_nodes: true         # sds include what the mesh loses between its nodes
  # anisotropy: true          # ranges that depend on direction
  # priors:
  #   $range: {below: 200, probability: 0.05}
  #   $sd: {above: 20, probability: 0.05}
  # fixed: {noise_sd: 0.5}

inference:
  method: auto                # the quickest way to the accuracy below
  hyperparameters: integrate  # results include their uncertainty; or mode
  # accuracy: 0.01            # of each sd, relative
  # memory_gb: 2              # for each rank

checks:
  suspects: true              # suspects.csv: spikes, steps, wrong units and places

prediction:
$grid
  # gaps: true                # gaps.nc
  # targets: targets.csv      # predictions.nc

# indices: [{name: monthly, statistic: mean, by: month}]   # indices.nc, on the grid

# total: {cells: cells.csv, area: 1}   # total.csv: the sum over those cells, as for a survey

# validation: $validation
""")


def refuse_existing(path: Path) -> None:
    if path.exists():
        raise InputError(f"{path}: exists already. Give `parsinv init` another name.")


def write_template(path: Path, source: str) -> None:
    _write(path, _DATA[source], _MODEL[source], ground=source == "ghcn")
    log.info("wrote %s. Edit it, and start it with `parsinv run`.", path)


def write_draft(path: Path, draft: Draft) -> None:
    data, model = (
        "\n".join(line for guess in guesses for line in guess.lines())
        for guesses in (draft.data, draft.model)
    )
    part = (
        "" if draft.whole else "  # The guesses, counts and dates are from the first rows only.\n"
    )
    validation = _FOLDS if draft.few_sites else _TENTH
    _write(path, f"{part}{data}\n", model, draft.ground, validation, draft.spatial)


def _write(
    path: Path, data: str, model: str, ground: bool, validation: str = _TENTH, spatial: bool = False
) -> None:
    refuse_existing(path)
    name = f"name: {flow(path.stem)}   # results go to results/<name>/"
    grid = _GROUND if ground else _GRID
    reach, sd = ("surface_range", "surface_sd") if spatial else ("range_space", "sigma")
    rest = _REST.substitute(model=model, grid=grid, validation=validation, range=reach, sd=sd)
    if spatial:
        lines = rest.splitlines(keepends=True)
        rest = "".join(line for line in lines if not line.strip().startswith(_ONLY_IN_TIME))
    with atomic(path) as partial:
        partial.write_text(f"{name}\n\ndata:\n{data}{rest}", "utf-8")
