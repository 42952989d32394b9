"""`observations.nc`."""

import json
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts import layout, moves, netcdf
from parsinv.artifacts.coordinates import ELEVATION, coordinates
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put
from parsinv.data.clock import Clock, Spelling
from parsinv.data.design.factors import Factor
from parsinv.data.observations import Observations, Sites, Stretch

NAME = "observations.nc"
_SITE_TEXTS = "site_name", "site_state"
DATED = "dated"
"""The subfolder for the observations before their days were aligned, which folds align anew."""

_RANGE_TIMES = 400  # Enough for a range, without reading every day.


def put_coordinates(dataset: Dataset, sites: Sites) -> str:
    """Write the sites' ids and their lon and lat, or x and y. Returns the names of those two."""
    put(dataset, "site", "site", sites.ids, cf_role="timeseries_id")
    labelled = coordinates("site", sites.coordinates, sites.geographic)
    for name, (dimension, values, attributes) in labelled.items():
        put(dataset, name, dimension, values, **attributes)
    return " ".join(labelled)


def write(
    folder: Path, provenance: Provenance, data: Observations, checksums: dict[str, str]
) -> None:
    clock = {"time_unit": data.clock.unit, "time_origin": data.clock.origin}
    if data.clock.spelling != Spelling():
        clock["time_spelling"] = json.dumps(asdict(data.clock.spelling))
    with netcdf.create(
        folder / NAME,
        provenance,
        format_version=layout.format_version(data),
        featureType="timeSeries",
        **clock,
    ) as file:
        file.sha256 = json.dumps(checksums)
        if data.repeats:
            file.repeats = 1
        if data.factors:
            file.factors = json.dumps({name: asdict(f) for name, f in data.factors.items()})
        if data.detection_limit:
            file.detection_limit = data.detection_limit
        if data.lengths:
            file.lengths = json.dumps(data.lengths)
        if data.fahrenheit:
            file.fahrenheit = json.dumps(data.fahrenheit)
        if data.rasters:
            file.rasters = json.dumps(data.rasters)
        layout.put_times(file, data)
        for name, texts in zip(_SITE_TEXTS, (data.sites.names, data.sites.states), strict=True):
            if texts is not None:
                put(file, name, "site", texts)
        place = put_coordinates(file, data.sites)
        layout.put_by_row(
            file,
            "value",
            data,
            data.value,
            long_name=data.label,
            units=data.units,
            coordinates=f"time {place}" if data.ragged else place,
        )
        # Only GHCN says in which units its heights are.
        in_metres = provenance.settings.get("data", {}).get("source") == "ghcn"
        for number, (name, column) in enumerate(data.columns.items()):
            variable = name if name == "elevation" else f"column_{number}"
            about = ELEVATION if in_metres and name == "elevation" else {}
            layout.put_column(file, variable, data, column, column=name, long_name=name, **about)
        put(file, "reason", "reason", np.array(list(data.dropped), str))
        put(
            file,
            "dropped",
            "reason",
            np.array(list(data.dropped.values()), int),
            long_name="values left out or merged",
        )
        if data.moves is not None:
            moves.put_moves(file, data.moves)


def column_variables(file: Dataset) -> dict[str, Any]:
    return {v.column: v for v in file.variables.values() if hasattr(v, "column")}


@contextmanager
def opened(folder: Path) -> Iterator[Callable[[slice], Observations]]:
    """Reads the rows of a slice of the times. The times and the sites are always whole."""
    with netcdf.opened(folder / NAME) as file:
        geographic = "lon" in file.variables
        places = np.column_stack([get(file, n) for n in (("lon", "lat") if geographic else "xy")])
        texts = (get(file, name) if name in file.variables else None for name in _SITE_TEXTS)
        times, sites = layout.get_times(file), Sites(get(file, "site"), places, geographic, *texts)
        dropped = dict(
            zip(get(file, "reason").tolist(), get(file, "dropped").tolist(), strict=True)
        )
        value, columns = file["value"], column_variables(file)
        spelling = Spelling(**json.loads(getattr(file, "time_spelling", "{}")))
        factors = {n: Factor(**f) for n, f in json.loads(getattr(file, "factors", "{}")).items()}
        moved = moves.get_moves(file)
        stretches = tuple(Stretch(*one) for one in json.loads(getattr(file, "fahrenheit", "[]")))
        reader = layout.RowReader(file, [value, *columns.values()], 1 + len(columns))

        def read_times(some: slice) -> Observations:
            rows = reader(some)
            return Observations(
                rows.time_index,
                rows.site_index,
                rows.columns[0].values,
                times,
                Clock(file.time_unit, file.time_origin, spelling),
                sites,
                value.long_name,
                getattr(value, "units", ""),
                dict(zip(columns, rows.columns[1:], strict=True)),
                Counter(dropped),
                moved,
                repeats=hasattr(file, "repeats"),
                factors=factors,
                detection_limit=float(getattr(file, "detection_limit", 0)),
                lengths=json.loads(getattr(file, "lengths", "{}")),
                fahrenheit=stretches,
                rasters=json.loads(getattr(file, "rasters", "{}")),
            )

        yield read_times


def read(folder: Path, times: slice = slice(None)) -> Observations:
    with opened(folder) as read_times:
        return read_times(times)


def describe(folder: Path) -> Observations:
    """Everything but the rows."""
    return read(folder, slice(0, 0))


def column_ranges(folder: Path) -> dict[str, tuple[float, float]]:
    """The least and the greatest value of each column. A long grid is judged by some times."""
    ranges = {}
    with netcdf.opened(folder / NAME) as file:
        for name, variable in column_variables(file).items():
            stride = -(-len(variable) // _RANGE_TIMES) if "time" in variable.dimensions else 0
            seen = variable[::stride] if stride else variable[...]
            if np.isfinite(seen).any():
                ranges[name] = float(np.nanmin(seen)), float(np.nanmax(seen))
    return ranges
