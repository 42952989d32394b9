"""Which files a GHCN study reads, and which of them have to be downloaded."""

from parsinv.data.ghcn.download import STATION_LIST, year_file
from parsinv.data.paths import expand
from parsinv.study.sources import Ghcn


def downloads(settings: Ghcn) -> list[str]:
    """The names of the files that come from the cache."""
    names = [year_file(year) for year in settings.years_to_download]
    if settings.stations is None and (names or not _all_placed(settings)):
        names.append(STATION_LIST)
    return names


def _all_placed(settings: Ghcn) -> bool:
    from parsinv.data.ghcn.forms import has_coordinates

    return all(has_coordinates(path) for path in expand(settings.files, "data.files"))
