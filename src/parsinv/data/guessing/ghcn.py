"""A study for a file of GHCN-Daily."""

import re
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.text import marked_encoding
from parsinv.data.containers import members
from parsinv.data.ghcn.forms import has_coordinates, read_file
from parsinv.data.ghcn.records import Records
from parsinv.data.ghcn.stations import read_stations
from parsinv.data.guessing.choices import extent
from parsinv.data.guessing.places import beside
from parsinv.data.guessing.sample import first_bytes
from parsinv.data.tables.tabular import is_text
from parsinv.errors import InputError
from parsinv.study.guess import Draft, Guess, guessed, some
from parsinv.study.sources import Ghcn

_STATION = re.compile(r"\b[A-Z]{2}[01CEMNRSW][A-Z0-9-]{4}\d{4}")
_ELEMENTS = ("TMAX", "TMIN", "TAVG", "PRCP")
_USUAL_CELSIUS, _USUAL_WET_MM = 17, 4  # Rough medians, which only tell units apart.


def guess_ghcn(path: str, stations: str | None, wanted: list[str]) -> Draft | None:
    """None unless the file has GHCN's ids, and temperatures or rain in one of its forms.

    `wanted` has the element that the user chose, if any.
    """
    member, *others = members(path)
    if not is_text(member.head()):
        return None
    raw, whole = first_bytes(member)
    text = raw.decode(marked_encoding(raw) or "utf-8", "replace")
    if not _STATION.search(text[: 1 << 14]):
        return None
    with tempfile.TemporaryDirectory() as work:
        copy = Path(work, "sample")
        copy.write_bytes(raw)
        found = {name: _readings(copy, name) for name in _ELEMENTS if name in text}
    if not (elements := [name for name in found if found[name]]):
        if _STATION.match(text.lstrip('\ufeff" ')):
            _refuse(path, list(found))
        return None
    if wanted and not (elements := [name for name in elements if name == wanted[0].upper()]):
        raise InputError(
            f"{path}: no values of {wanted[0]}. Give --value one of {some(list(found))}."
        )
    readings = found[elements[0]]
    rain = elements[0] == "PRCP"
    units = sorted(readings, key=lambda u: _oddness(readings[u].value, rain))
    data = [
        Guess("source", "ghcn"),
        Guess("files", [path]),
        _station_list(path, stations, readings[units[0]]),
        Guess("element", elements[0], guessed(elements[1:])),
        *[Guess("units", units[0], guessed(units[1:], "the file states none"))] * bool(units[0]),
        Guess(
            "align_days",
            True,
            "move morning readings to the day that they describe",
            taken=not rain,
        ),
        Guess("country", "US", "or bbox, start and end, to take a part", taken=False),
    ]
    model = [Guess("terms", "climate", "what lasts at each place; brings covariates and model 102")]
    model.append(Guess("noise", "climate", "by site, region and season, with heavy tails"))
    if rain:
        model = [Guess("family", "censored", "dry days and amounts in one model")]
    doubts = [f"the file states no units, and {units[0]} was taken."] * (len(units) > 1)
    rows = readings[units[0]]
    seen = extent(rows.value, rows.day.astype("datetime64[D]"), len(np.unique(rows.station)))
    return Draft(data, model, whole and not others, seen, ground=True, doubts=doubts)


def _oddness(values: Array, rain: bool) -> float:
    if not rain:
        return float(abs(np.median(values) - _USUAL_CELSIUS))
    wet = values[values > 0]
    return float(abs(np.log(np.median(wet) / _USUAL_WET_MM))) if len(wet) else np.inf


def _refuse(path: str, elements: list[str]) -> None:
    """A file that starts with an id has no header, so it cannot be taken as a table either."""
    for element in elements[:1]:
        read_file(path, Ghcn.model_validate({"source": "ghcn", "files": path, "element": element}))
    raise InputError(
        f"{path}: from GHCN-Daily, but no values of {', '.join(_ELEMENTS)} were found in it. "
        "Give a file of daily temperatures or rain."
    )


def _readings(path: Path, element: str) -> dict[str, Records]:
    """The rows under each of the units that fit, or under none if the file needs no telling."""
    found = {}
    settings = {"source": "ghcn", "files": [str(path)], "element": element}
    for units in ("", *Ghcn.model_validate(settings).possible_units):
        with suppress(InputError):
            rows = read_file(str(path), Ghcn.model_validate(settings | {"units": units or None}))
            if len(rows.value):
                found[units] = rows
            if not units:
                break
    return found


def _station_list(path: str, given: str | None, rows: Records) -> Guess:
    if given:
        return Guess("stations", given)
    if has_coordinates(path):
        return Guess("stations", "ghcnd-stations.txt", "the file places its own", taken=False)
    for other in beside(path):
        with suppress(InputError):
            if "station" in Path(other).name.lower() and set(read_stations(other)) & set(rows.ids):
                return Guess("stations", other, guessed())
    return Guess("stations", "ghcnd-stations.txt", "left out, it is downloaded", taken=False)
