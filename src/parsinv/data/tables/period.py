"""The rows from `data.start` to `data.end`."""

import datetime
from dataclasses import replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import describe, is_dated
from parsinv.data.tables.selection import Selection
from parsinv.errors import InputError


def within_period(
    selection: Selection, times: list[Array], shift: Array
) -> tuple[Selection, list[Array]]:
    """`times` are by sheet, and `shift` takes them into the day that they were written with.

    Rows without a time stay, to be reported.
    """
    settings = selection.settings
    if settings.start is None and settings.end is None:
        return selection, times
    masks = []
    for own in times:
        days = (own + shift).astype("datetime64[D]") if is_dated(own) else own
        outside = np.zeros(len(own), bool)
        for key, beyond in (("start", np.less), ("end", np.greater)):
            if (limit := getattr(settings, key)) is None:
                continue
            if isinstance(limit, datetime.date) != is_dated(own):
                kind = "dates, so give one such as 2021-03-01" if is_dated(own) else "plain numbers"
                raise InputError(f"data.{key}: the times of {selection.origin} are {kind}.")
            outside |= beyond(days, np.datetime64(limit) if is_dated(own) else limit)
        masks.append(~outside)
    left = [n for n, mask in enumerate(masks) if np.isfinite(times[n][mask]).any()]
    known = [own[np.isfinite(own)] for own in times if np.isfinite(own).any()]
    if known and not left:
        first, last = min(own.min() for own in known), max(own.max() for own in known)
        raise InputError(
            f"{selection.origin}: no row lies between data.start and data.end. The times run from "
            f"{describe(first)} to {describe(last)}."
        )
    filled = [n for n, mask in enumerate(masks) if mask.any()]
    sheets = [selection.sheets[n].take(masks[n]) for n in filled]
    chosen = replace(selection, sheets=sheets, readers=[selection.readers[n] for n in filled])
    return chosen, [times[n][masks[n]] for n in filled]
