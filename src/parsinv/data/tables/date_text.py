"""One date or time, as people write it."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

ORDERS = ("dmy", "mdy", "ymd")

_CLOCK = re.compile(
    r"[ t_,]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_MONTHS = "january february march april may june july august september october november december"
_NOISE = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")


class Stamp(NamedTuple):
    """`offset` is in seconds east of UTC. `bare` means no time of day, `closing` the hour 24, and
    `short` a year of two digits, whose century is still open.
    """

    local: datetime
    offset: float | None = None
    bare: bool = False
    closing: bool = False
    short: bool = False


def month_number(word: str) -> int | None:
    named = (i for i, m in enumerate(_MONTHS.split(), 1) if len(word) > 2 and m.startswith(word))
    return next(named, None)


def parse(text: str, order: str) -> Stamp | None:
    """`order` is a strptime format, or the order of the parts where the text leaves it open."""
    try:
        return _by_format(text, order) if "%" in order else _by_parts(text, order)
    except (ValueError, OverflowError, re.error):
        return None


def _by_format(text: str, form: str) -> Stamp | None:
    timed = re.search("%[HIXc]", form) is not None
    try:
        moment = datetime.strptime(text.upper(), form)
    except ValueError:
        # A workbook's date cells arrive in ISO form, whatever they showed.
        if re.match(r"\d{4}-\d\d-\d\d", text) and not form.startswith("%Y-%d"):
            return _by_parts(text, "dmy")
        clock = _CLOCK.search(text)
        if not clock:
            return None
        day = _by_format(text[: clock.start()], re.sub("[ T_,]*%[HI].*", "", form))
        return day and _at(day.local, clock, day.short)
    if "%j" in form and "366" in text and (moment.month, moment.day) == (1, 1):
        return None
    offset = moment.utcoffset()
    seconds = None if offset is None else offset.total_seconds()
    return Stamp(moment.replace(tzinfo=None), seconds, not timed, short="%y" in form)


def _at(day: datetime, clock: re.Match[str] | None, short: bool = False) -> Stamp | None:
    if clock is None:
        return Stamp(day, bare=True, short=short)
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
    since = timedelta(hours=hour, minutes=int(clock[2]), seconds=int(clock[3] or 0))
    if since > timedelta(days=1) or int(clock[2]) > 59:
        return None
    offset = None
    if zone := clock[5]:
        zoned = datetime.fromisoformat("2000-01-01T00:00" + (zone if zone[0] in "+-" else "Z"))
        offset = (zoned.utcoffset() or timedelta()).total_seconds()
    return Stamp(day + since, offset, closing=hour == 24, short=short)


def _by_parts(text: str, order: str) -> Stamp | None:
    if digits := re.fullmatch(r"(\d{8})t?(\d\d)(\d\d)?(\d\d)?(z?)", text):
        text = "{} {}:{}:{}{}".format(*digits.groups("00"))
    clock = _CLOCK.search(text)
    text = text[: clock.start()] if clock else text
    if digits := re.fullmatch(r"(\d{4})(\d\d)(\d\d)?z?", text):
        year, month, day = (int(part) for part in digits.groups("1"))
        return _at(datetime(year, month, day), clock)
    if digits := re.fullmatch(r"(\d{4})[-/ ]?(\d{3})", text):
        date = datetime(int(digits[1]), 1, 1) + timedelta(int(digits[2]) - 1)
        return _at(date, clock) if date.year == int(digits[1]) else None
    fields: dict[str, int] = {}
    numbers: list[int] = []
    for token in re.findall(r"\d+|[a-z]+", _NOISE.sub("", text)):
        if token.isalpha():
            if not (named := month_number(token)) or "m" in fields:
                return None
            fields["m"] = named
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
    return _at(datetime(fields["y"], fields["m"], fields["d"]), clock, "y" in open_parts)
