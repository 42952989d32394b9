"""`observations.nc`."""

import json
from collections import Counter
from pathlib import Path

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put
from parsinv.artifacts.predictions import coordinates
from parsinv.data.clock import Clock
from parsinv.data.observations import Observations, Sites

NAME = "observations.nc"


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
    with netcdf.create(folder / NAME, provenance, featureType="timeSeries", **clock) as file:
        file.sha256 = json.dumps(checksums)
        put(file, "time", "time", data.times)
        if data.sites.names is not None:
            put(file, "site_name", "site", data.sites.names)
        place = put_coordinates(file, data.sites)
        put(
            file,
            "value",
            "time site",
            data.value,
            long_name=data.label,
            units=data.units,
            coordinates=place,
        )
        for number, (name, values) in enumerate(data.columns.items()):
            variable = name if name == "elevation" else f"column_{number}"
            put(file, variable, *netcdf.natural_dimensions(values), column=name)
        put(file, "reason", "reason", np.array(list(data.dropped), str))
        put(
            file,
            "dropped",
            "reason",
            np.array(list(data.dropped.values()), int),
            long_name="values left out or merged",
        )


def read(folder: Path, times: slice = slice(None)) -> Observations:
    """`times` limits the values and the columns; the time axis is always whole."""
    with netcdf.opened(folder / NAME) as file:
        geographic = "lon" in file.variables
        places = np.column_stack([get(file, n) for n in (("lon", "lat") if geographic else "xy")])
        names = get(file, "site_name") if "site_name" in file.variables else None
        value = file["value"]
        return Observations(
            value[times],
            get(file, "time"),
            Clock(file.time_unit, file.time_origin),
            Sites(get(file, "site"), places, geographic, names),
            value.long_name,
            getattr(value, "units", ""),
            {
                v.column: netcdf.broadcastable(v, times)
                for v in file.variables.values()
                if hasattr(v, "column")
            },
            Counter(
                dict(zip(get(file, "reason").tolist(), get(file, "dropped").tolist(), strict=True))
            ),
        )


def describe(folder: Path) -> Observations:
    """Everything but the values."""
    return read(folder, slice(0, 0))
