"""A study's GHCN files, downloaded years and station list, joined into observations."""

from collections.abc import Callable
from dataclasses import replace

from parsinv.base.progress import Progress
from parsinv.data.ghcn.records import Records, join
from parsinv.data.observations import Observations
from parsinv.data.paths import expand
from parsinv.study.sources import Ghcn

YearReader = Callable[[Ghcn, int, str], Records]
"""Gives the study's rows from a year, whose downloaded file is at the path."""


def read_ghcn(
    settings: Ghcn, elevation: bool, read_year: YearReader
) -> tuple[Observations, list[str]]:
    """The observations, and the files that they came from."""
    from parsinv.data.ghcn import download, forms, inputs, limits, selection, stations

    needed = inputs.downloads(settings)
    cached = {name: str(download.fetch(name, settings.download, needed)) for name in needed}
    files = expand(settings.files, "data.files") if settings.files else []
    lists = [cached[download.STATION_LIST]] if download.STATION_LIST in cached else []
    lists = expand([settings.stations], "data.stations") if settings.stations else lists
    listed = {
        i: s for path in lists for i, s in stations.read_stations(path, settings.encoding).items()
    }

    parts, progress = [], Progress("reading files", len(files))
    for file in files:
        if file not in lists:
            parts.append(forms.read_file(file, settings))
        progress.advance()
    for year in settings.years_to_download:
        parts.append(read_year(settings, year, cached[download.year_file(year)]))
    rows = join(parts)
    del parts
    fahrenheit = limits.in_fahrenheit(rows, settings.element)
    rows = limits.drop_impossible(rows, settings.element)
    data = replace(selection.select(rows, listed, settings, elevation), fahrenheit=fahrenheit)
    return data, [*files, *lists, *cached.values()]
