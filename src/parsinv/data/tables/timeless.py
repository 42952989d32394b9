"""Tables without times. A time that the study merely fails to name must not pass for none."""

from collections.abc import Callable, Sequence

from parsinv.data.guessing.names import called
from parsinv.data.tables.selection import Selection
from parsinv.data.tables.sheet import MissingColumnError, matches
from parsinv.errors import InputError
from parsinv.study.sources import Columns, Table

_ADVICE = "For a purely spatial study, set data.columns.time to []."
MOST_VISITS = 1.5
"""With more rows for each place, they are likelier a series than replicates."""


def with_or_without_time(select: Callable[[Table], Selection], settings: Table) -> Selection:
    """Without, if the study names no time and the tables show no sign of one."""
    columns = settings.columns
    try:
        return select(settings)
    except MissingColumnError as error:
        if columns.time != Columns().time or not _lacks_only_a_time(error.header, settings):
            raise
        refusal = InputError(f"{error} {_ADVICE}")
        if _names_a_time(error.header):
            raise refusal from None
    timeless = settings.model_copy(update={"columns": columns.model_copy(update={"time": []})})
    found = select(timeless)
    places = set[tuple[object, ...]]()
    for sheet in found.sheets:
        names = [name for name in (*columns.coordinates, columns.site) if name in sheet.columns]
        places.update(zip(*(sheet.columns[name] for name in names or ["site"]), strict=True))
    repeated = sum(len(sheet.lines) for sheet in found.sheets) > MOST_VISITS * len(places)
    if repeated or any(_names_a_time(sheet.header) for sheet in found.sheets):
        raise refusal
    return found


def _lacks_only_a_time(header: Sequence[str], settings: Table) -> bool:
    columns = settings.columns
    return bool(matches(header, [columns.value]) and not matches(header, columns.times))


def _names_a_time(header: Sequence[str]) -> bool:
    return any(called(role, header) for role in ("time", "year", "month", "day", "day of year"))
