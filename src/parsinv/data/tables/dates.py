"""Times as people write them. A date that can be read in two ways is refused."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import Clock, describe
from parsinv.data.tables.date_parts import joined
from parsinv.data.tables.numbers import MISSING_WORDS, read_numbers
from parsinv.data.tables.sheet import Sheet

_CLOCK = re.compile(
    r"[ t_,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_ISO = r"[1-9]\d{3}-\d\d-\d\d([ t]\d\d:\d\d(:\d\d(\.\d+)?)?(z|\+00:00)?)?"
_MONTHS = "january february march april may june july august september october november december"
_NOISE = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_EXAMPLES = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%Y/%m/%d"}


def read_times(
    sheet: Sheet,
    name: str | Sequence[str],
    date_format: str | None,
    decimal: str | None = None,
    dated: bool | None = None,
) -> Array:
    """datetime64[s] with NaT, or numbers with NaN. `dated` says which, if that is known."""
    if not isinstance(name, str):
        if len(name) > 1:
            (sheet, date_format), dated = joined(sheet, name, date_format), True
        name = " + ".join(name)
    column = sheet.columns[name]
    if column.dtype.kind == "M" and column.dt.tz is None:
        return column.dt.round("s").to_numpy("datetime64[s]")
    codes, cells = sheet.distinct(name)
    cells = cells.str.lower().str.removeprefix("'")
    cells = cells.str.replace(r"^(\d{8})\.0+$", r"\1", regex=True)
    cells = cells.str.replace(r"^(\d)\.(\d{7})0*e\+?0?7$", r"\1\2", regex=True)
    given = ~cells.isin(MISSING_WORDS).to_numpy()
    times = np.full(len(cells), np.datetime64("NaT"), "datetime64[s]")
    if not date_format and dated is not False and (iso := _read_iso(cells[given])) is not None:
        times[given] = iso
        return times[codes]
    texts = cells[given].tolist()
    numeric = cells[given].str.fullmatch(r"[+-]?\d*[.,]?\d+(e[+-]?\d+)?").all()
    compact = cells[given].str.fullmatch(r"(1[6-9]|2\d)\d\d(0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?")
    is_compact = len(texts) > 0 and compact.mean() > 0.9
    if date_format == "excel":
        days = read_numbers(sheet, [name], decimal)[name]
        return np.datetime64("1899-12-30", "s") + np.round(days * 86400).astype("timedelta64[s]")
    if (
        date_format == "number"
        or dated is False
        or (numeric and not date_format and not is_compact and not dated)
    ):
        numbers = read_numbers(sheet, [name], decimal)[name]
        if dated is None and not date_format and _like_excel(numbers):
            log.warning(
                "%s, column %s: read as plain numbers. If they are a spreadsheet's dates, set "
                "data.date_format to excel; if not, to number.",
                sheet.origin,
                name,
            )
        return numbers

    def row_of(index: int) -> int:
        return int(np.argmax(codes == np.flatnonzero(given)[index]))

    readings = {
        order: [_parse(text, order) for text in texts] for order in _orders(texts, date_format)
    }
    whole = {order: _to_array(read) for order, read in readings.items() if None not in read}
    if not whole:
        failed = min(readings.values(), key=lambda read: read.count(None)).index(None)
        if date_format:
            problem = f"does not fit data.date_format {date_format!r}."
        elif numeric and not is_compact:
            problem = "is a number, not a date. For a spreadsheet's, set data.date_format to excel."
        else:
            problem = "is not a date like the others. Correct it, or set data.date_format."
        raise sheet.fault(row_of(failed), name, problem)
    # Two-digit years come first only rarely: take them so unless that scatters the dates.
    if "ymd" in whole and any(
        np.ptp(read) * 2 < np.ptp(whole["ymd"]) for read in whole.values() if len(read)
    ):
        del whole["ymd"]
    (order, first), *others = whole.items()
    for other, second in others:
        if (differ := first != second).any():
            at = int(np.argmax(differ))
            short = not re.search(r"\d{4}", texts[at])
            mark = next((c for c in texts[at] if c in "/.-"), "/")
            one, two = (
                _EXAMPLES[o].replace("/", mark).replace("Y", "Yy"[short]) for o in (order, other)
            )
            raise sheet.fault(
                row_of(at),
                name,
                f"may be {describe(first[at])} or {describe(second[at])}. "
                f'Set data.date_format to "{one}" or "{two}".',
            )
    times[given] = first
    return times[codes]


def parse_times(cells: Sequence[object], clock: Clock, key: str) -> Array:
    """Times from a study's `key`, of the same kind as the data's."""
    sheet = Sheet(
        "the study", {key: pd.Series(cells)}, np.arange(1, len(cells) + 1), [key], "", "item"
    )
    return read_times(sheet, key, None, ".", dated=bool(clock.unit))


def _read_iso(cells: pd.Series) -> Array | None:
    """All at once, if all are valid ISO times in UTC. Scattered data have one for each row."""
    if not len(cells) or not cells.str.fullmatch(_ISO).all():
        return None
    bare = cells.str.replace(r"(\.\d+)?(z|\+00:00)?$", "", regex=True).str.upper()
    try:
        return np.array(bare.tolist(), "datetime64[s]")
    except ValueError:
        return None


def _like_excel(numbers: Array) -> bool:
    """Whether all would be dates from 1950 to 2064 as a spreadsheet counts them."""
    known = numbers[np.isfinite(numbers)]
    return bool(len(known) and known.min() > 18_263 and known.max() < 60_000)


def _orders(texts: list[str], date_format: str | None) -> list[str]:
    if date_format:
        return [date_format]
    return ["dmy"] if all(re.match(r"\d{4}", text) for text in texts) else ["dmy", "mdy", "ymd"]


def _to_array(moments: Sequence[datetime | None]) -> Array:
    """Times with an offset become UTC, unless all are local midnights, which stand for days."""
    known = [moment for moment in moments if moment is not None]
    local = np.array([moment.replace(tzinfo=None) for moment in known], "datetime64[s]")
    if (local == local.astype("datetime64[D]")).all():
        return local
    return local - np.array(
        [moment.utcoffset() or timedelta() for moment in known], "timedelta64[s]"
    )


def _parse(text: str, order: str) -> datetime | None:
    """`order` is a strptime format, or the order of the parts where the text leaves it open."""
    try:
        if "%" in order:
            try:
                return datetime.strptime(text.upper(), order)
            except ValueError:  # A workbook's date cells arrive in ISO form, whatever they showed.
                return (
                    _parse(text, "dmy")
                    if re.match(r"\d{4}-\d\d-\d\d", text) and not order.startswith("%Y-%d")
                    else None
                )
        return _parse_parts(text, order)
    except (ValueError, OverflowError, re.error):
        return None


def _parse_parts(text: str, order: str) -> datetime | None:
    if digits := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?t?(\d\d)?(\d\d)?(\d\d)?z?", text):
        year, month, day, hour, minute, second = (int(part) for part in digits.groups("0"))
        return datetime(year, month, day if digits[3] else 1, hour, minute, second)
    since, zone = timedelta(), ""
    if clock := _CLOCK.search(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        since = timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
        if since > timedelta(days=1) or int(clock[2]) > 59:
            return None
        text, zone = text[: clock.start()], clock[5] if clock[5] and clock[5][0] in "+-" else ""
    fields: dict[str, int] = {}
    numbers: list[int] = []
    for token in re.findall(r"\d+|[a-z]+", _NOISE.sub("", text)):
        if token.isalpha():
            named = [
                i
                for i, m in enumerate(_MONTHS.split(), 1)
                if len(token) > 2 and m.startswith(token)
            ]
            if not named or "m" in fields:
                return None
            fields["m"] = named[0]
        elif len(token) == 4 and "y" not in fields:
            order = "ymd" if not numbers else order
            fields["y"] = int(token)
        elif len(token) > 2:
            return None
        else:
            numbers.append(int(token))
    if "y" in fields and len(fields) + len(numbers) == 2:
        fields["d"] = 1
    elif order == "ymd" and re.search(r"\d\D+\d{4}$", text):
        return None
    open_parts = [part for part in order if part not in fields]
    if len(open_parts) != len(numbers):
        return None
    fields |= dict(zip(open_parts, numbers, strict=True))
    if "y" in open_parts:
        fields["y"] += 1900 if fields["y"] >= 69 else 2000
    moment = datetime(fields["y"], fields["m"], fields["d"]) + since
    return datetime.fromisoformat(moment.isoformat() + zone) if zone else moment
