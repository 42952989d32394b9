"""NOAA's station list, `ghcnd-stations.txt`."""

from parsinv.base.text import decode
from parsinv.data.containers import members
from parsinv.data.ghcn.records import Station
from parsinv.errors import InputError

_NO_ELEVATION = -999.9


def read_stations(path: str, encoding: str | None = None) -> dict[str, Station]:
    stations = {}
    for member in members(path):
        text = decode(member.read(), member.name, encoding).rstrip("\x1a")
        for number, line in enumerate(text.split("\n"), 1):
            if not line.strip():
                continue
            try:
                lat, lon = float(line[12:20]), float(line[21:30])
                elevation = float(line[31:37].strip() or _NO_ELEVATION)
                if (line[11] + line[20] + line[30:31]).strip() or not (
                    abs(lat) <= 90 and abs(lon) <= 360
                ):
                    raise ValueError(line)
            except ValueError:
                raise InputError(
                    f"{member.name}, line {number}: {line[:40]!r} is not a line of NOAA's "
                    "fixed-width station list. data.stations must name ghcnd-stations.txt."
                ) from None
            elevation = float("nan") if elevation == _NO_ELEVATION else elevation
            name, state = line[41:71].strip(), line[38:40].strip()
            stations[line[:11]] = Station(lon, lat, elevation, name, state)
    return stations
