"""Tells from the neighbours which stations' records run a day late.

A station's anomalies are correlated with its neighbours' of the same day and of the day before.
Stations are settled outwards from anchors that are taken to be on time, so a region
whose stations are all late is not mistaken for one that is on time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from parsinv.base.arrays import Array

MIN_DAYS = 20
REACH_KM = 400.0

_FIRST_REACHES_KM = (100.0, 150.0, 200.0, 300.0)
"""Weather takes time to travel, so near neighbours are heard first."""

_NEIGHBOURS = 8
_NEAREST_KM = 30.0
_STANDARD_ERRORS = 2.0
_MIN_CORRELATION = 0.4
_MAX_ROUNDS = 30


@dataclass(frozen=True)
class Evidence:
    """Each station's correlations with the neighbours over `days` changes; NaN if too few."""

    same_day: Array
    day_before: Array
    days: Array

    @property
    def late(self) -> Array:
        return self._clearly(self.day_before, self.same_day)

    @property
    def on_time(self) -> Array:
        return self._clearly(self.same_day, self.day_before)

    def _clearly(self, better: Array, worse: Array) -> Array:
        """By Fisher's z, as if the two correlations were independent."""
        gain = np.arctanh(0.999 * better) - np.arctanh(0.999 * worse)
        z = gain * np.sqrt(np.maximum(self.days - 3, 0) / 2)
        return np.asarray((z > _STANDARD_ERRORS) & (better > _MIN_CORRELATION))


def anomalies(values: Array, rain: bool) -> Array:
    """By (station, day). Temperatures persist, so their changes from day to day tell most.
    Rain does not, and a logarithm keeps a few storms from deciding.
    """
    return np.log1p(values) if rain else np.diff(values, axis=1)


def infer(changes: Array, points: Array, anchors: Array, known: Array, heard: Array) -> Evidence:
    """`changes` are the `anomalies`, and `points` are in km.

    `anchors` start as on time, and those that are `known` stay so. Only stations that are `heard`
    bear on the evidence for others.
    """
    heard = heard & (np.isfinite(changes).sum(axis=1) >= MIN_DAYS)
    anchors, known = anchors & heard, known & heard
    settled, late, seen = anchors, np.zeros(len(changes), bool), set()
    for reach in _FIRST_REACHES_KM:
        evidence = _compare(changes, points, settled, late, reach)
        late = evidence.late & heard & ~anchors
        settled = anchors | late | (evidence.on_time & heard)
    for _ in range(_MAX_ROUNDS):
        evidence = _compare(changes, points, settled, late, REACH_KM)
        late = evidence.late & heard & ~known
        settled = anchors | late | (evidence.on_time & heard)
        if (state := (late.tobytes(), settled.tobytes())) in seen:
            break
        seen.add(state)
    return evidence


def _compare(changes: Array, points: Array, settled: Array, late: Array, reach: float) -> Evidence:
    """Against the weighted mean of the nearest `settled` stations, with the `late` ones moved."""
    aligned = np.where(late[:, None], _shifted(changes, -1), changes)[settled]
    weights, present = _weights(points, settled, reach), np.isfinite(aligned)
    with np.errstate(invalid="ignore", divide="ignore"):
        around = (weights @ np.where(present, aligned, 0)) / (weights @ present.astype(np.float32))
        before = _shifted(around, 1)
        shared = np.isfinite(changes + around + before)
        days = shared.sum(axis=1)
        own, *others = (_unit(x, shared, days) for x in (changes, around, before))
    same_day, day_before = (
        np.where(days >= MIN_DAYS, np.einsum("st,st->s", own, other), np.nan) for other in others
    )
    return Evidence(same_day, day_before, days)


def _weights(points: Array, settled: Array, reach: float) -> sparse.csr_array:
    """(station, settled station): 1 / distance² for the nearest others within `reach`."""
    donors = np.flatnonzero(settled)
    distance, near = KDTree(points[donors]).query(points, _NEIGHBOURS + 1, 0, 2, reach)
    used = np.isfinite(distance) & (np.append(donors, -1)[near] != np.arange(len(points))[:, None])
    used &= np.cumsum(used, axis=1) <= _NEIGHBOURS
    weights = np.maximum(distance[used], _NEAREST_KM).astype(np.float32) ** -2
    return sparse.csr_array(
        (weights, (np.nonzero(used)[0], near[used])), (len(points), len(donors))
    )


def _shifted(series: Array, days: int) -> Array:
    """A day later (1) or earlier (-1)."""
    moved = np.roll(series, days, axis=1)
    moved[:, 0 if days > 0 else -1] = np.nan
    return moved


def _unit(series: Array, shared: Array, days: Array) -> Array:
    """Each row centred and of length 1 on the `shared` days, and 0 on the others."""
    series = np.where(shared, series, 0)
    series -= (series.sum(axis=1) / np.maximum(days, 1)).astype(series.dtype)[:, None]
    series *= shared
    return np.asarray(series / np.sqrt(np.einsum("st,st->s", series, series))[:, None])
