"""Steps in a record, as from a move or a new instrument.

The site's own terms take up much of a step, so each candidate is fitted together with them. The
errors last for days, so the test is on medians of blocks.
"""

from itertools import pairwise

import numpy as np

from parsinv.base.arrays import Array
from parsinv.results.suspects.record import Finding, Record, robust_sd

_BLOCK, _FEWEST_BLOCKS, _MOST_BLOCKS = 7, 8, 150
"""A week of days makes a block, or more in a long record, whose errors also drift with seasons."""

_CLEARLY, _LEAST_SIZE = 5.0, 1.25
"""A step is so many of its own standard errors high, and so many sds of a single value."""

_PRIOR_BLOCKS = 10
"""A free annual cycle would take up four fifths of a step in mid-year. So the site's own terms in
time are held to zero as if by so many more blocks, which brings no more flags on untouched data.
"""

_MOST_STEPS = 4
"""More are a drift rather than steps."""


def steps(record: Record, trusted: Array) -> tuple[list[Finding], Array]:
    """Each stretch whose level differs from the longest's, and what is expected at that level.

    What the `record` expects is without the site's own terms.
    """
    rows = np.flatnonzero(trusted)
    size = max(_BLOCK, len(rows) // _MOST_BLOCKS)
    if len(rows) < _FEWEST_BLOCKS * size:
        return [], record.expected
    errors = (record.value - record.expected)[rows]
    blocks = np.arange(len(rows) // size * size).reshape(-1, size)
    weights = 1 / record.sd[rows][blocks].mean(axis=1)
    y, own = weights * np.median(errors[blocks], axis=1), record.factors[rows]
    x, cuts = weights[:, None] * own[blocks].mean(axis=1), list[int]()
    candidates = weights[:, None] * np.tri(len(y), k=-1)[:, :-1]
    prior = np.diag(np.sqrt(_PRIOR_BLOCKS) * weights.mean() * abs(own).max(axis=0))[1:]
    x, y = np.r_[x, prior], np.pad(y, (0, len(prior)))
    candidates = np.pad(candidates, ((0, len(prior)), (0, 0)))
    while len(cuts) < _MOST_STEPS and (cut := _best(x, y, candidates)) is not None:
        more = np.c_[x, candidates[:, cut]]
        fitted = np.linalg.lstsq(more, y)[0]
        # The record's own sd has grown with the step.
        sd = robust_sd(errors[blocks] - (more[: len(blocks)] @ fitted / weights)[:, None])
        if abs(fitted[-1]) < _LEAST_SIZE * sd:
            break
        x, cuts = more, [*cuts, cut]
    if not cuts:
        return [], record.expected
    smooth, rises = np.split(np.linalg.lstsq(x, y)[0], [own.shape[1]])
    levels, left = np.r_[0, np.cumsum(rises[np.argsort(cuts)])], errors - own @ smooth
    places = [
        _place(left, size * (cut + 1), size, *levels[k : k + 2])
        for k, cut in enumerate(sorted(cuts))
    ]
    bounds = np.r_[0, np.sort(places), len(rows)]
    usual, found = levels[np.diff(bounds).argmax()], []
    for level, (first, stop) in zip(levels - usual, pairwise(bounds), strict=True):
        if abs(level) > _LEAST_SIZE * sd and stop > first:
            said = f"{abs(level):.3g} {'above' if level > 0 else 'below'} the rest of its record"
            found.append(Finding("step", rows[first], rows[stop - 1] + 1, said))
    return found, record.expected + record.factors @ smooth + usual


def _best(x: Array, y: Array, candidates: Array) -> int | None:
    """The candidate that adds most to a regression of y on x, if it does so clearly."""
    both = np.c_[y, candidates]
    left = both - x @ np.linalg.lstsq(x, both)[0]
    norms = np.sum(left[:, 1:] ** 2, axis=0) + 1e-9 * np.sum(candidates**2, axis=0)
    explained = (left[:, 0] @ left[:, 1:]) ** 2 / norms
    variances = (left[:, 0] @ left[:, 0] - explained) / max(len(y) - x.shape[1] - 1, 1)
    # A step needs two blocks on each side, or a short spell would pass for one.
    best = 1 + int(explained[1:-1].argmax())
    return best if explained[best] > _CLEARLY**2 * variances[best] else None


def _place(errors: Array, near: int, reach: int, before: float, after: float) -> int:
    """The first value after the step, within `reach` of `near`."""
    first = max(near - reach, 0)
    some = errors[first : near + reach]
    return first + int(np.r_[0, np.cumsum(abs(some - before) - abs(some - after))].argmin())
