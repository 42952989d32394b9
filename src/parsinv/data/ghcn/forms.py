"""Tells the forms of GHCN-Daily apart by their content."""

import re

from parsinv.base.text import decode, marked_encoding
from parsinv.data.containers import Member, members
from parsinv.data.ghcn import api, long, wide
from parsinv.data.ghcn.dly import read_dly
from parsinv.data.ghcn.records import Records, join
from parsinv.data.tables.delimited import find_header, read_delimited
from parsinv.data.tables.sheet import matches
from parsinv.data.tables.tabular import is_text, read_sheet, tidy
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

_DLY = re.compile(r"\s*[\w-]{11}\d{6}\w{4}[ \d-]{5}")
_JSON = re.compile(r"\s*(\{|\[\s*[{\]])")
_THREE_CELLS = re.compile(r"^(?:[^\w\n]*+\w[^,;\t|\n]*+[,;\t|]){3}", re.M)
_HEADLESS = re.compile(
    r"""^[" ]*[\w-]{11}[" ]*[,;\t|][^,;\t|\n]{6,25}[,;\t|][" ]*[A-Z]\w{3}[" ]*[,;\t|]""", re.M
)


def read_file(path: str, settings: Ghcn) -> Records:
    return join(_read_member(member, settings) for member in members(path))


def has_coordinates(path: str) -> bool:
    """Whether the file itself places its stations."""
    heads = (member.head() for member in members(path))
    return all(not is_text(head) or "LATITUDE" in _peek(head).upper() for head in heads)


def _peek(head: bytes) -> str:
    return (
        head.decode(marked_encoding(head) or "utf-8", "replace")
        .lstrip("\ufeff")
        .replace("\r", "\n")
    )


def _read_member(member: Member, settings: Ghcn) -> Records:
    try:
        return long.stream_long(member, settings)
    except long.NotAsPublished:
        pass
    head = member.head()
    peek = _peek(head)
    is_json = is_text(head) and _JSON.match(peek)
    named = matches(find_header(peek, wide.REQUIRED)[2], wide.REQUIRED) == 2
    if is_json or named or not is_text(head):
        optional = [*wide.optional_columns(settings), *api.COLUMNS]
        if is_json:
            text = decode(member.read(), member.name, settings.encoding)
            sheet = api.json_sheet(text, member.name, optional)
        else:
            sheet = read_sheet(member, settings, wide.REQUIRED, optional)
        return (api.read_api if api.is_long(sheet) else wide.read_wide)(sheet, settings)
    hour = long.optional_columns(settings)
    if matches(find_header(peek, long.NEEDED)[2], long.NEEDED) >= 3:
        return long.read_long(read_sheet(member, settings, long.NEEDED, hour), settings)
    if _DLY.match(peek):
        return read_dly(
            decode(member.read(), member.name, settings.encoding), member.name, settings
        )
    if _HEADLESS.search(peek):
        text = decode(member.read(), member.name, settings.encoding)
        first = _THREE_CELLS.search(text)
        titles = text.count("\n", 0, first.start() if first else 0)
        sheet = read_delimited(
            text, member.name, long.NEEDED, hour, header=long.HEADER, skip=titles
        )
        return long.read_long(tidy(sheet), settings)
    start = peek.strip().split("\n")[0][:50]
    if not start:
        raise InputError(f"{member.name}: the file is empty.")
    raise InputError(
        f"{member.name}: starts with {start!r}, which is no form of "
        "GHCN-Daily (by_year, by_station, .dly, NCEI or Climate Data Online CSV or JSON). "
        "For other tables, set data.source to table."
    )
