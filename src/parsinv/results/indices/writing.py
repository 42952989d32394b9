"""`indices.nc`: each index by period, on a grid, for regions or at the places of a table."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from parsinv.artifacts import netcdf
from parsinv.artifacts.coordinates import coordinates
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe
from parsinv.linalg.parallel import Team
from parsinv.results.fitted import Fitted, Places
from parsinv.results.indices.evaluation import BLOCK, Evaluation
from parsinv.results.indices.spool import Spool, spooled
from parsinv.results.indices.statistics import described
from parsinv.results.predictions.grid import Grid
from parsinv.results.predictions.held import Held
from parsinv.results.predictions.target_table import TargetTable
from parsinv.results.sums.regions import Extent
from parsinv.study.indices import Index

NAME = "indices.nc"

_SIDE = int(BLOCK**0.5)
_WORDS = {
    "mean": "mean",
    "sum": "sum",
    "min": "least",
    "max": "greatest",
    "count": "{steps} {beyond}",
    "degree_days": "degree days {beyond}",
    "first": "first day {beyond}",
    "last": "last day {beyond}",
    "spell": "longest run of {steps} {beyond}",
}


@dataclass(frozen=True)
class Wanted:
    """Where indices are asked for."""

    grid: Grid | None = None
    regions: Sequence[Extent] = ()
    table: TargetTable | None = None


def meaning(index: Index, evaluation: Evaluation, fit: Fitted) -> tuple[str, str]:
    """What it is, in words, and its units."""
    scale, steps = fit.scale(), "days" if evaluation.daily else "times"
    side, limit = index.threshold or ("", 0)
    beyond = f"{side.replace('_', ' ')} {limit:g} {scale.units}".strip()
    words = _WORDS[str(index.statistic)].format(steps=steps, beyond=beyond)
    subject = "expected" if index.of == "expected" else "as a station would observe it"
    count = "d" if evaluation.daily else "1"
    degrees = f"{scale.units.replace('degC', 'K')} d".strip()
    units = {"count": count, "spell": count, "first": "1", "last": "1", "degree_days": degrees}
    window = f", {index.start or '01-01'} to {index.end}" * bool(index.end)
    return f"{words}{window} ({scale.label}, {subject})", units.get(
        str(index.statistic), scale.units
    )


def write(
    path: Path,
    provenance: Provenance,
    fit: Fitted,
    indices: Sequence[Index],
    wanted: Wanted,
    samples: int,
    seed: int,
    team: Team,
) -> None:
    evaluation = Evaluation(fit, indices)
    evaluation.announce()
    with ExitStack() as stack:
        spool = stack.enter_context(spooled(fit, team, samples, seed, path.with_name(".indices")))
        file = None if team.rank else stack.enter_context(netcdf.create(path, provenance))
        writer = _Writer(fit, evaluation, spool, team, file)
        if wanted.grid:
            writer.on_grid(wanted.grid)
        if wanted.table:
            writer.at_table(wanted.table)
        if wanted.regions:
            writer.for_regions(wanted.regions)
        writer.warn_of_blanks()


class _Writer:
    """The `file` is on rank 0 alone, which is also the only one to get results."""

    def __init__(
        self, fit: Fitted, evaluation: Evaluation, spool: Spool, team: Team, file: Dataset | None
    ) -> None:
        self._fit, self._evaluation, self._spool, self._team = fit, evaluation, spool, team
        self._file: Any = file
        self._blank = self._count = 0
        for index, periods in (
            zip(evaluation.indices, evaluation.periods, strict=True) if file else []
        ):
            time, label = f"{index.name}_time", f"start of the periods of {index.name}"
            netcdf.put_periods(file, time, periods.bounds, long_name=label)

    def _declare(
        self, infix: str, sizes: dict[str, int], note: str, **shared: str
    ) -> list[list[Any]]:
        """Each index's variables, in the order of `described`."""
        found = []
        for index, periods in zip(self._evaluation.indices, self._evaluation.periods, strict=True):
            what, units = meaning(index, self._evaluation, self._fit)
            words = {
                "mean": "posterior mean",
                "sd": "posterior sd",
                "chance": "probability that there is one",
            }
            words |= {end: f"{end} {100 * index.interval:g}% limit" for end in ("lower", "upper")}
            own = {f"{index.name}_time": len(periods.bounds)} | sizes
            found.append(
                [
                    netcdf.declare(
                        self._file,
                        f"{index.name}{infix}_{part}",
                        own,
                        np.float32,
                        long_name=f"{words[part]}: {what}{note}",
                        units="1" if part == "chance" else units,
                        **shared,
                    )
                    for part in index.parts
                ]
            )
        return found

    def on_grid(self, grid: Grid) -> None:
        """By square tiles, which touch few nodes. Those of like size follow each other, so that no
        rank waits long for another.
        """
        grid.check()
        row, column = np.divmod(grid.filled, grid.shape[1])
        tile = row // _SIDE * grid.shape[1] + column // _SIDE
        order = np.argsort(tile, kind="stable")
        blocks = sorted(
            filter(len, np.split(order, np.flatnonzero(np.diff(tile[order])) + 1)), key=len
        )
        if self._file:
            grid.warn_of_held()
            sizes, placed = grid.put_axes(self._file, None)
            variables = self._declare("", sizes, grid.scale.note, **placed)
        for rows, found in self._evaluation.at_places(
            self._spool, grid.places, grid.columns, blocks, self._team
        ):
            up, across = (slice(x[rows].min(), x[rows].max() + 1) for x in (row, column))
            for parts, values in zip(variables, self._counted(found), strict=True):
                shape = *values.shape[:2], up.stop - up.start, across.stop - across.start
                window = np.full(shape, np.nan, np.float32)
                window[..., row[rows] - up.start, column[rows] - across.start] = values
                for variable, part in zip(parts, window, strict=False):
                    variable[:, up, across] = part

    def at_table(self, table: TargetTable) -> None:
        fit = self._fit
        places: Places = fit.place(table.coordinates, table.site)
        order = np.argsort(places.faces, kind="stable")
        blocks = [np.sort(rows) for rows in np.array_split(order, -(-len(order) // BLOCK))]
        labels = coordinates("target", table.coordinates, fit.data.sites.geographic)
        for name, (dimension, values, about) in labels.items():
            put(self._file, name, dimension, values, **about)
        variables = self._declare("", {"target": len(order)}, "", coordinates=" ".join(labels))
        for rows, found in self._evaluation.at_places(
            self._spool, places, table.columns, blocks, self._team
        ):
            for parts, values in zip(variables, self._counted(found), strict=True):
                for variable, part in zip(parts, values, strict=False):
                    variable[:, rows] = part

    def for_regions(self, extents: Sequence[Extent]) -> None:
        if not (found := self._evaluation.over_regions(self._spool, extents, self._team)):
            return
        put(self._file, "region", "region", [extent.name for extent in extents])
        known = [name for name, values in extents[0].columns.items() if np.ndim(values)]
        Held(self._fit, known).warn_of_map("summaries: indices", "Give them in data.rasters.")
        note = f", as a mean over the region{self._fit.reference_scale(known).note}"
        variables = self._declare("_region", {"region": len(extents)}, note)
        for parts, index, draws in zip(variables, self._evaluation.indices, found, strict=True):
            for variable, part in zip(parts, described(draws, index.interval), strict=False):
                variable[...] = part

    def _counted(self, found: list[Array]) -> list[Array]:
        self._blank += int(
            np.any([np.isnan(values[-1]).any(axis=0) for values in found], axis=0).sum()
        )
        self._count += found[0].shape[-1]
        return found

    def warn_of_blanks(self) -> None:
        if self._blank:
            log.warning(
                "indices: %s of %s places are NaN in some periods. They are outside the mesh, or "
                "lack a covariate at some time.",
                *(f"{self._blank:,}", f"{self._count:,}"),
            )


def regional_table(path: Path, indices: Sequence[Index]) -> pd.DataFrame:
    """A row for each index, region and period."""
    tables = []
    with netcdf.opened(path) as file:
        for index in indices:
            starts = [describe(time) for time in get(file, f"{index.name}_time")]
            rows = pd.MultiIndex.from_product(
                [get(file, "region"), starts], names=["region", "time"]
            )
            variables = {part: file[f"{index.name}_region_{part}"] for part in index.parts}
            table = pd.DataFrame({part: v[...].T.ravel() for part, v in variables.items()}, rows)
            tables.append(table.reset_index().assign(units=getattr(variables["mean"], "units", "")))
    names = [index.name for index in indices]
    return (
        pd.concat(tables, keys=names, names=["index", None]).reset_index(0).reset_index(drop=True)
    )
