"""Indices at places and over regions. The ranks take blocks of places in turn."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import Progress, log
from parsinv.data.clock import spread
from parsinv.errors import InputError
from parsinv.inference.machine import limit_threads
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted, Places, columns_at
from parsinv.results.indices.paths import evening_of, paths
from parsinv.results.indices.periods import even_step, periods_of
from parsinv.results.indices.spool import Spool
from parsinv.results.indices.statistics import Running, described
from parsinv.results.sums.regions import Extent
from parsinv.study.indices import KNOWN, Index

BLOCK = 256
"""Places whose 200 samples of a day fit the processor's cache."""

_UNITS = {"PRCP": ("mm", "mm/d", "mm/day", "mmd-1")}
_CELSIUS = ("degc", "°c", "c", "celsius", "degree_celsius", "degrees_celsius", "deg_c")

Columns = Mapping[str, Array | float]


class Evaluation:
    """The `indices`, spelled out and checked against the fit, with their `periods`."""

    def __init__(self, fit: Fitted, indices: Sequence[Index]) -> None:
        self._fit, data = fit, fit.data
        self.daily = data.clock.unit == "days" and even_step(data.times, data.clock) == 1
        for index in indices:
            self._check(index)
        self.indices, self._times = (
            [index.spelled_out for index in indices],
            fit.predictable(data.times),
        )
        self.periods = [periods_of(i, self._times, data.times, data.clock) for i in self.indices]

    def _check(self, index: Index) -> None:
        data, source, rule = self._fit.data, self._fit.study.data, index.spelled_out
        if (
            transform := getattr(source, "transform", "none")
        ) != "none" and index.name != "summaries":
            raise InputError(
                f"indices: the fit is of the values' {transform}, so its thresholds and means are "
                "not theirs. Replace data.transform by a model.family such as gamma or tweedie."
            )
        if not self.daily and (
            not index.statistic or rule.statistic in ("degree_days", "first", "last")
        ):
            raise InputError(f"indices: {index.name} needs daily data. Choose another statistic.")
        if index.statistic:
            return
        element, units = KNOWN[index.name].element, data.units.lower().replace(" ", "")
        if getattr(source, "element", element) != element:
            raise InputError(
                f"indices: {index.name} is defined on {element}, and this study is of "
                f"{getattr(source, 'element', '')}. Change data.element, or give it a statistic."
            )
        usual = not index.threshold and rule.threshold
        if usual and units and units not in _UNITS.get(element, _CELSIUS):
            raise InputError(
                f"indices: the threshold of {index.name} is in "
                f"{'mm' if element == 'PRCP' else '°C'}, and the data are in {data.units}. Give it "
                f"as {usual[0]}, in their unit."
            )

    def announce(self) -> None:
        for index, periods in zip(self.indices, self.periods, strict=True):
            if periods.partial:
                log.info("  %s: incomplete periods are left out: %d", index.name, periods.partial)

    def _finished(
        self,
        spool: Spool,
        places: Places,
        columns: Columns,
        evening: Array,
        number: int | None = None,
        within: Array | None = None,
    ) -> Iterator[tuple[int, int, Array, Array]]:
        """An index's number and a period's, with its (place, sample) values and the usable places.

        Periods that are not wholly `within` these times are passed over.
        """
        numbers = np.array([periods.number for periods in self.periods])
        for own in numbers if within is not None else []:
            own[np.isin(own, own[~np.isin(self._times, np.asarray(within))])] = -1
        steps = np.flatnonzero((numbers >= 0).any(axis=0))
        left = [np.bincount(own[own >= 0]) for own in numbers]
        kinds, running = {str(index.of) for index in self.indices}, dict[int, Running]()
        series = paths(
            self._fit, spool, places, columns, self._times[steps], kinds, evening, number
        )
        for step, (usable, values) in zip(steps, series, strict=False):
            for k, (index, period) in enumerate(zip(self.indices, numbers[:, step], strict=True)):
                if period < 0:
                    continue
                if k not in running:
                    running[k] = Running(index, (len(usable), spool.samples))
                running[k].add(values[str(index.of)], usable, self.periods[k].day[step])
                left[k][period] -= 1
                if not left[k][period]:
                    yield k, period, *running.pop(k).result()

    def at_places(
        self, spool: Spool, places: Places, columns: Columns, blocks: Sequence[Array], team: Team
    ) -> Iterator[tuple[Array, list[Array]]]:
        """On rank 0: each of the `blocks` of places, with each index's (part, period, place)."""
        evening = evening_of(self._fit, places, columns, spread(self._times))

        def compute(number: int) -> list[Array]:
            rows = blocks[number]
            found = [np.empty((5, len(p.bounds), len(rows)), np.float32) for p in self.periods]
            for k, period, draws, usable in self._finished(
                spool, places.take(rows), columns_at(columns, rows), evening[rows]
            ):
                found[k][:, period] = np.where(
                    usable, described(draws, self.indices[k].interval), np.nan
                )
            return found

        progress = Progress("indices", sum(map(len, blocks)))
        with limit_threads(team.neighbours, False):
            for number, found in team.in_turn(range(len(blocks)), compute):
                progress.advance(len(blocks[number]))
                yield blocks[number], found

    def over_regions(
        self, spool: Spool, extents: Sequence[Extent], team: Team
    ) -> list[Array] | None:
        """On rank 0: each index's weighted mean over each region's places, by (period, region,
        sample). A day that may never come is averaged over the places where it did.
        """
        blocks = [
            (region, rows)
            for region, extent in enumerate(extents)
            for rows in np.array_split(
                np.argsort(extent.places.faces, kind="stable"), -(-len(extent.shares) // BLOCK)
            )
        ]

        def compute(number: int) -> list[Array]:
            (_, places, shares, columns, times), rows = (
                extents[blocks[number][0]],
                blocks[number][1],
            )
            sums = [np.zeros((2, len(p.bounds), spool.samples)) for p in self.periods]
            own = places.take(rows), columns_at(columns, rows), np.ones(len(rows))
            for k, period, draws, usable in self._finished(spool, *own, number, times):
                known = ~np.isnan(draws)
                sums[k][:, period] = (
                    shares[rows] @ np.array([np.where(known, draws, 0), known])
                    if usable.all()
                    else np.nan
                )
            return sums

        shapes = [(2, len(p.bounds), len(extents), spool.samples) for p in self.periods]
        totals = [np.zeros(shape, np.float32) for shape in shapes] if team.rank == 0 else []
        progress = Progress("regions", len(blocks))
        with limit_threads(team.neighbours, False):
            for number, sums in team.in_turn(range(len(blocks)), compute):
                for total, part in zip(totals, sums, strict=True):
                    total[:, :, blocks[number][0]] += part
                progress.advance()
        with np.errstate(invalid="ignore"):
            return [total[0] / total[1] for total in totals] or None
