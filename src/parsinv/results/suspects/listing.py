"""The table of suspects, from the leave-one-out errors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import ndtri

from parsinv.base.arrays import Array
from parsinv.data.observations import Observations
from parsinv.results.errors.calibration import spread_at_new_sites
from parsinv.results.errors.leave_one_out import LeftOut, without_sites
from parsinv.results.fitted import Fitted
from parsinv.results.suspects.misplaced import misplaced
from parsinv.results.suspects.record import Finding, Record, robust_sd
from parsinv.results.suspects.steps import steps
from parsinv.results.suspects.stretches import other_units, stuck

NAME = "suspects.csv"

_SPIKE_Z = 6.0
"""In robust sds from what is expected, and half as many from that at the times on either side."""

_SPIKE_CHANCE = 1e-6
"""Under a link, the tail probability of a spike: a third of a false one in a national year."""

_RECORD = 5
"""A site with fewer values has no stretches."""

_NEIGHBOURS = 8
"""About the first ring around a site, and a few of the second."""

_TRANSFORMS: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "none": (np.asarray, np.asarray),
    "log": (np.log, np.exp),
    "sqrt": (np.sqrt, np.square),
}


def suspects(fit: Fitted, found: LeftOut) -> pd.DataFrame:
    """A row for each suspect value or stretch. Those whose errors weigh most come first."""
    rows, search = found.rows, _Search(fit, found)
    listed = []
    for kind, own, evidence in search.findings():
        errors = (rows.value[own] - search.expected[own]) / search.usual[own]
        listed.append(
            (
                *(rows.site_index[own[0]], *rows.time_index[own[[0, -1]]], kind, len(own)),
                *(
                    rows.value[own].mean(),
                    search.expected[own].mean(),
                    np.linalg.norm(errors),
                    evidence,
                ),
            )
        )
    listed += _left_out(fit.data, float(np.median(search.usual)))
    names = ["site", "start", "end", "kind", "count", "value", "expected", "score", "evidence"]
    table = pd.DataFrame(listed, columns=names).astype(dict.fromkeys([*names[:3], "count"], int))
    for row, other in _echoes(table, fit.sites).items():
        table.loc[row, "evidence"] += f"; perhaps only an echo of {rows.sites.ids[other]}"
    if rows.sites.names is not None:
        table.insert(4, "name", rows.sites.names[table.site])
    table = table.assign(
        site=rows.sites.ids[table.site], start=rows.times[table.start], end=rows.times[table.end]
    )
    return table.sort_values("score", ascending=False, kind="stable", ignore_index=True)


def _left_out(data: Observations, usual: float) -> Iterator[tuple[object, ...]]:
    """Rows for the stretches in Fahrenheit that never reached the fit."""
    numbers = {site: k for k, site in enumerate(data.sites.ids.tolist())}
    for site, start, end, count, mean in data.fahrenheit:
        if site in numbers:
            ends = np.searchsorted(data.times, np.array([start, end], data.times.dtype))
            right = (mean - 32) / 1.8
            said = "Fahrenheit for Celsius: those over 60 are impossible, and already left out"
            where = numbers[site], *ends.clip(max=len(data.times) - 1)
            yield *where, "units", count, mean, right, np.sqrt(count) * (mean - right) / usual, said


def _echoes(table: pd.DataFrame, places: Array) -> dict[int, int]:
    """Wrong values pull the field, so that the neighbours seem to err the other way. Such rows,
    each with the site that errs more on average over that time.
    """
    table = table.assign(row=table.index, error=table.value - table.expected)
    own = table[table.kind.isin(["spike", "step"])]
    near = KDTree(places).query(places[own.site], np.arange(_NEIGHBOURS + 1) + 1)[1]
    pairs = own.loc[own.index.repeat(near.shape[1])].assign(other=near.ravel())
    pairs = pairs.merge(table, left_on="other", right_on="site", suffixes=("", "_other"))
    shared = np.minimum(pairs.end, pairs.end_other) + 1 - np.maximum(pairs.start, pairs.start_other)
    pull = pairs.error_other * shared.clip(0) / (pairs.end + 1 - pairs.start)
    opposed = (pull / pairs.error < -1) & (pairs.kind_other != "misplaced")
    echoes = pairs[opposed & (pairs.site != pairs.other)]
    return dict(zip(echoes.row, echoes.other, strict=True))


class _Search:
    """By row: the `expected` value, and the `usual` size of its error at any site of the region.

    A site's own noise level will have grown with its wrong values, so that is not used.
    """

    def __init__(self, fit: Fitted, found: LeftOut) -> None:
        self._fit, self._found, rows = fit, found, found.rows
        self._order = np.argsort(rows.site_index, kind="stable")
        self._starts = np.r_[0, np.cumsum(np.bincount(rows.site_index, minlength=len(fit.sites)))]
        self._trusted, self._floor = np.ones(len(rows.value), bool), float(rows.value.min())
        self.expected, self.usual, self._tail = np.empty((3, len(rows.value)))
        if fit.family.link.identity:
            alone = without_sites(fit, found)
            variance = fit.hyperparameters.observation_sd(found.sd) ** 2
            if terms := fit.noise_terms:  # Not from noise.nc, so that both stages can run at once.
                spread, where = spread_at_new_sites(fit, alone), (rows.time_index, rows.site_index)
                variance *= terms.at_sites(spread.coefficients, *where, own=False)
            self.expected[:], self._alone, sd = found.mean, alone.mean, np.sqrt(variance)
            self.usual = sd * robust_sd((rows.value - found.mean) / sd)
            return
        for part, one in found.predictives(fit):
            y = rows.value[part]
            self.expected[part], self.usual[part] = one.mean, one.observation_sd
            above = 1 - one.observation_cdf(y - 1 if fit.family.whole else y)
            self._tail[part] = np.minimum(one.observation_cdf(y), np.where(y > 0, above, 1))

    def findings(self) -> Iterator[tuple[str, Array, str]]:
        """Each one's kind, rows and evidence. No value is in two, but for a misplaced site's."""
        rows, linked = self._found.rows, not self._fit.family.link.identity
        beyond, self._sd = rows.value - self.expected, self.usual.copy()
        for site in np.flatnonzero(np.diff(self._starts) >= _RECORD).tolist():
            own = self._rows_of(site)
            for kind, first, stop, evidence in self._in_record(own):
                yield kind, own[first:stop], evidence
            beyond[own] = _beyond(rows.value[own], self.expected[own])
        if linked:
            z, spikes = -ndtri(self._tail.clip(1e-15)), self._tail < _SPIKE_CHANCE
        else:
            z = abs(rows.value - self.expected) / self._sd
            spikes = np.minimum(z, 2 * abs(beyond) / self._sd) > _SPIKE_Z
        spikes &= self._trusted
        self._trusted &= ~spikes
        sites = [] if linked else misplaced(self._fit, self._found, self._alone, self._trusted)
        for site, evidence in sites:
            spikes[own := self._rows_of(site)] = False
            yield "misplaced", own, evidence
        for row in np.flatnonzero(spikes):
            said = f"{rows.value[row]:.4g} where {self.expected[row]:.3g} is expected"
            yield "spike", np.array([row]), f"{said}: {z[row]:.1f} sd out"

    def _rows_of(self, site: int) -> Array:
        return self._order[self._starts[site] : self._starts[site + 1]]

    def _in_record(self, own: Array) -> list[Finding]:
        """The stretches of one site's rows. It learns the site's own baseline and scatter too."""
        fit, value, trusted = self._fit, self._found.rows.value[own], np.ones(len(own), bool)
        found = list[Finding]()

        def note(more: Iterator[Finding]) -> None:
            for finding in more:
                found.append(finding)
                trusted[finding.first : finding.stop] = False

        note(stuck(value, self.expected[own], self.usual[own], self._floor))
        if fit.family.link.identity:
            whole = Record(value, self.expected[own], self.usual[own], self._factors(own))
            forward, back = _TRANSFORMS[getattr(fit.study.data, "transform", "none")]
            record, before = whole.refitted(trusted), len(found)
            note(other_units(record, back(value), forward))
            record = whole.refitted(trusted) if len(found) > before else record
            stepped, expected = steps(replace(record, expected=self._alone[own]), trusted)
            note(iter(stepped))
            self.expected[own], self._sd[own] = expected if stepped else record.expected, record.sd
        self._trusted[own] = trusted
        return found

    def _factors(self, own: Array) -> Array:
        """A constant, and what the lasting terms let a place vary by in time."""
        found, time = self._fit.projected.components, self._found.rows.time_index[own]
        profiles = found.profiles[:, time] if found else np.ones((1, len(own)))
        varying = {g.tobytes(): g for g in profiles if np.ptp(g)}
        return np.column_stack([np.ones(len(own)), *varying.values()])


def _beyond(value: Array, expected: Array) -> Array:
    """How far each value lies outside what is expected of it and of the two beside it. A front
    that comes a day early or late is no error.
    """
    three = np.lib.stride_tricks.sliding_window_view(np.pad(expected, 1, "edge"), 3)
    return value - value.clip(three.min(axis=1), three.max(axis=1))
