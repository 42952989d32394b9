"""Longitudes and latitudes in degrees, minutes and seconds, with N, S, E and W."""

import re

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.data.tables.sheet import Sheet

_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREE, _MINUTE, _SECOND = "(?:deg|[°º˚d])", "['′’´m]", "(?:[\"″”]|['′’´]{2})"
_ANGLE = re.compile(
    rf"([nsew]?) *([+-]?){_PART}"
    rf"(?:(?: *{_DEGREE} *| +|[:-]){_PART}"
    rf"(?:(?: *{_MINUTE} *| +|[:-]){_PART} *{_SECOND}?| *{_MINUTE})?| *{_DEGREE})? *([nsew]?)",
    re.IGNORECASE,
)
_MARKED = r"[°º˚:]|\d[ dD-]+\d|\d ?[dD]|^[NSEWnsew] *\d|\d\W*[NSEWnsew]$"


def degrees(text: str, latitude: bool) -> float:
    """Degrees north or east. The ValueError says what is wrong with the text."""
    # After the m of minutes, a small s stands for seconds and not for south.
    found = _ANGLE.fullmatch(re.sub(r"(m *[\d.,]+ *)s", r'\1"', text.strip()))
    if not found or (found[1] and found[6]):
        raise ValueError("is not an angle such as 11.35, 11°21'E or 11 21 00 E. Correct it.")
    side = (found[1] or found[6]).upper()
    parts = [float(part.replace(",", ".")) for part in found.groups()[2:5] if part]
    if side and (side in "NS") != latitude:
        kind = "longitude" if latitude else "latitude"
        raise ValueError(f"is a {kind}. Are lon and lat swapped in data.columns?")
    if side and found[2] == "-":
        raise ValueError(f"has both a minus sign and {side}. Keep one.")
    if any(part > 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        raise ValueError("needs whole degrees, and minutes and seconds up to 60. Correct it.")
    size = sum(part / 60**place for place, part in enumerate(parts))
    if size > (90 if latitude else 360):
        raise ValueError("has too many degrees. Set degrees and minutes apart, as in 46°58'N.")
    return round(-size if found[2] == "-" or side in ("S", "W") else size, 10)


def read_degrees(sheet: Sheet, name: str, codes: Array, cells: pd.Series, latitude: bool) -> Array:
    """For each of a column's distinct `cells`, its angle; NaN if it is not marked as one."""
    angles = np.full(len(cells), np.nan)
    marked = np.flatnonzero(cells.str.contains(_MARKED))
    for index, text in zip(marked, cells.iloc[marked], strict=True):
        try:
            angles[index] = degrees(text, latitude)
        except ValueError as error:
            raise sheet.fault(int(np.argmax(codes == index)), name, str(error)) from None
    return angles
