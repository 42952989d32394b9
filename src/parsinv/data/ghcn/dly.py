"""The fixed-width `.dly` form: one line for each station, month and element."""

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.ghcn.records import MISSING, Records, calendar_days, screen
from parsinv.errors import InputError
from parsinv.study.sources import Ghcn

_WIDTH = 269
_LAST_VALUE_END = 266


def _integers(cells: Array) -> tuple[Array, Array]:
    """Right-aligned integers from (…, width) bytes, and which of them are well formed."""
    digit, minus, blank = (cells >= 48) & (cells <= 57), cells == 45, cells == 32
    valid = (
        digit[..., -1]
        & (digit | minus | blank).all(-1)
        & (blank[..., :-1] | digit[..., 1:]).all(-1)
    )
    size = np.where(digit, cells - 48, 0) @ 10 ** np.arange(cells.shape[-1])[::-1]
    return np.where(minus.any(-1), -size, size), valid


def read_dly(text: str, origin: str, settings: Ghcn) -> Records:
    numbers, lines = [], []
    for number, line in enumerate(text.rstrip("\x1a").split("\n"), 1):
        if line.strip() and not _LAST_VALUE_END <= len(line.rstrip()) <= _WIDTH:
            raise InputError(
                f"{origin}, line {number}: {len(line)} characters where a .dly line has {_WIDTH}. "
                "The file is cut short or edited; fetch it again."
            )
        if line[17:21] == settings.element:
            numbers.append(number)
            lines.append(line.ljust(_WIDTH)[:_WIDTH])
    table = np.frombuffer("".join(lines).encode("ascii", "replace"), np.uint8).reshape(-1, _WIDTH)
    cells = table[:, 21:].reshape(-1, 31, 8)
    (stamp, dated), (tenths, numeric) = _integers(table[:, 11:17]), _integers(cells[..., :5])
    dates, exists = calendar_days(stamp[:, None] // 100, stamp[:, None] % 100, np.arange(1, 32))
    given = tenths != MISSING
    valid = dated & numeric.all(axis=1) & (exists | ~given).all(axis=1)
    if not valid.all():
        raise InputError(
            f"{origin}, line {numbers[np.argmin(valid)]}: a date or a value is not valid. "
            "The file is damaged or edited; fetch it again."
        )
    ids, station = np.unique(np.array([line[:11] for line in lines], "U11"), return_inverse=True)
    flagged = cells[..., 6] != 32
    return screen(
        settings,
        ids,
        station[np.nonzero(given)[0]],
        dates[given],
        tenths[given] / 10,
        flagged[given],
        measured=cells[..., 5][given].astype(np.uint32).view("U1") if settings.rain else None,
    )
