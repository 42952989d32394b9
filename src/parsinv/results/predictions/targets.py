"""Predictions at the places and times of a table."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from parsinv.artifacts import netcdf, observations
from parsinv.artifacts.coordinates import coordinates as labelled
from parsinv.artifacts.netcdf import Provenance
from parsinv.artifacts.predictions import Variables
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe
from parsinv.data.families import size_faults
from parsinv.errors import InputError
from parsinv.posterior.design import BLANK, NO_COVARIATE, OUTSIDE_MESH, OUTSIDE_PERIOD, Design
from parsinv.results.fitted import TARGETS_AT_ONCE, Fitted, warn_unusable
from parsinv.results.predictions import target_columns
from parsinv.results.predictions.sea import OFFSHORE_KM, offshore
from parsinv.results.predictions.target_table import Read, TargetTable, read_targets, reader_of
from parsinv.study.results import NO_LEVELS, Levels

_SHOWN = 3
_TABLES = {".csv": target_columns.write_csv, ".parquet": target_columns.write_parquet}
_REASONS = (BLANK, OUTSIDE_MESH, OUTSIDE_PERIOD, NO_COVARIATE)


def predict_file(
    folder: Path,
    path: Path,
    output: Path,
    settings: dict[str, object] | None = None,
    levels: Levels = NO_LEVELS,
) -> None:
    provenance = Provenance(settings or {"results": str(folder), "targets": str(path)})
    fit, suffix = Fitted(folder), output.suffix.lower()
    if suffix not in (*_TABLES, ".nc"):
        raise InputError(f"{output}: the output's name must end in .csv, .parquet or .nc.")
    netcdf.refuse_input(output, path, *(folder / name for name in fit.ARTIFACTS))
    request = Request.read(fit, reader_of(path, whole=True))
    predicted = request.predict(levels)
    if suffix in _TABLES:
        _TABLES[suffix](predicted, request.table, output)
    else:
        predicted = target_columns.with_labels(predicted, request.table)
        netcdf.write_dataset(output, provenance, predicted)
    log.info("predict: wrote %s targets to %s", f"{len(request.table.times):,}", output)


@dataclass(frozen=True)
class Request:
    """A table of targets, and the fit that predicts them."""

    fit: Fitted
    table: TargetTable

    @classmethod
    def read(cls, fit: Fitted, read: Read) -> "Request":
        table = read_targets(fit, read, name := fit.size_column)
        if name and table.size is None:
            what = f"{table.sheet.origin}: there is no column {name}"
            log.warning("%s, so the values are %s.", what, fit.scale().label)
        elif name and table.size is not None:
            for wrong, problem, fix in size_faults(fit.family.name, table.size):
                if wrong.any():
                    raise table.sheet.fault(int(np.argmax(wrong)), name, f"{problem}. {fix}")
        return cls(fit, table)

    def layout(self, levels: Levels = NO_LEVELS) -> Variables:
        return self.fit.scale().layout(levels, sized=self.table.size is not None)

    def targets(self, rows: Array | slice = slice(None)) -> Design:
        columns = {name: values[rows] for name, values in self.table.columns.items()}
        coordinates, times = self.table.coordinates[rows], self.table.times[rows]
        blank = ~(np.isfinite(coordinates).all(axis=1) & np.isfinite(times))
        places = self.fit.place(coordinates, self.table.site[rows])
        size = 1.0 if self.table.size is None else self.table.size[rows]
        return replace(self.fit.targets(places, times, columns), blank=blank, size=size)

    def predict(self, levels: Levels = NO_LEVELS) -> xr.Dataset:
        results, layout = dict[str, Array](), self.layout(levels)
        order, unusable = np.argsort(self.table.times, kind="stable"), Counter[str]()
        for first in range(0, len(order), TARGETS_AT_ONCE):
            rows = order[first : first + TARGETS_AT_ONCE]
            for name, values in self.fit.predict(self.targets(rows), unusable, levels).items():
                whole = results.setdefault(name, np.empty((*values.shape[:-1], len(order))))
                whole[..., rows] = values
        self.check(unusable)
        doubtful = self._extrapolated(np.isfinite(results["mean"]))
        dataset = xr.Dataset(
            {
                name: ((*axes, "target"), results[name], about)
                for name, (axes, about) in layout.described.items()
            },
            self.labels() | layout.axes,
        )
        meaning = "1 if far from the sites, at sea (GHCN), or with a covariate far from the data's"
        dataset.coords["extrapolated"] = (
            "target",
            doubtful.astype(np.int8),
            {"long_name": meaning},
        )
        return dataset.assign_attrs(unusable_targets=unusable.total())

    def doubts(self) -> dict[str, Array]:
        """The extrapolated targets by cause. A covariate may be one range beyond the data's."""
        fit = self.fit
        barrier = " or inside the barrier" * (fit.domain.mesh.land is not None)
        causes = {
            f"are far from the sites{barrier}": ~fit.near(self.table.coordinates),
            f"are over {OFFSHORE_KM} km out at sea": offshore(fit, self.table.coordinates),
        }
        for name, (low, high) in observations.column_ranges(fit.folder).items():
            if name in self.table.columns and name not in fit.data.factors:
                beyond = abs(self.table.columns[name] - (low + high) / 2) > 1.5 * (high - low)
                causes[f"have {name} far outside the data's {low:g} to {high:g}"] = beyond
        if any(part.projected.effects.transforms.bases for part in fit.parts):
            table = self.table
            causes |= fit.beyond_smooths(fit.place(table.coordinates), table.times, table.columns)
        return causes

    def _extrapolated(self, usable: Array) -> Array:
        """Marks and warns of them."""
        causes = self.doubts()
        for cause, rows in causes.items():
            if count := int((rows & usable).sum()):
                log.warning("%s targets %s, and are marked `extrapolated`.", f"{count:,}", cause)
        return np.any(list(causes.values()), axis=0) & usable

    def labels(self) -> dict[str, tuple[object, ...]]:
        """The xarray coordinates along `target`."""
        place = labelled("target", self.table.coordinates, self.fit.data.sites.geographic)
        return {"time": ("target", self.table.times), **place}

    def check_all(self) -> None:
        """`check`, without predicting."""
        unusable = Counter[str]()
        for first in range(0, len(self.table.times), TARGETS_AT_ONCE):
            unusable.update(self.targets(slice(first, first + TARGETS_AT_ONCE)).faults())
        self.check(unusable)

    def check(self, unusable: Counter[str]) -> None:
        """Warn of the targets that get NaN. If all do, the request itself is at fault."""
        if unusable.total() < len(self.table.times):
            warn_unusable(unusable, len(self.table.times))
            for reason in +unusable:
                log.warning("Targets %s: %s.", reason, self.examples(reason, unusable[reason]))
            return
        first, last = (describe(time) for time in self.fit.period)
        reason = max(unusable, key=unusable.__getitem__)
        needed = [
            *self.fit.columns,
            *[str(self.table.size_name)] * (self.table.size is not None),
        ]
        hint = {
            BLANK: lambda: "Fill in the empty cells, or name fitted sites.",
            OUTSIDE_MESH: self._place_hint,
            OUTSIDE_PERIOD: lambda: f"The fit covers {first} to {last}; mesh.forecast extends it.",
            NO_COVARIATE: lambda: (
                f"Fill in the columns {', '.join(needed)}."
                + " Or extend the rasters to these places and times." * bool(self.fit.data.rasters)
            ),
        }[reason]()
        raise InputError(
            f"{self.table.sheet.origin}: no target can be predicted; {unusable[reason]:,} are "
            f"{reason}. {hint} See {self.examples(reason, unusable[reason])}."
        )

    def examples(self, reason: str, count: int) -> str:
        """Where the first few of the `count` targets stand that are unusable for this reason."""
        table, rows = self.table, list[int]()
        for first in range(0, len(table.times), TARGETS_AT_ONCE):
            some = self.targets(slice(first, first + TARGETS_AT_ONCE))
            faults = [some.blank, ~some.space.inside, ~some.time.inside, ~some.usable]
            reasons = np.select(faults, range(len(faults)), -1)
            rows += (first + np.flatnonzero(reasons == _REASONS.index(reason))[:_SHOWN]).tolist()
            if len(rows) >= min(count, _SHOWN):
                break
        cells = {OUTSIDE_MESH: table.place_cell, OUTSIDE_PERIOD: table.time_cell}
        cell = cells.get(reason, table.blank_cell)
        return "; ".join(cell(row) for row in rows[:_SHOWN]) + "; …" * (count > _SHOWN)

    def _place_hint(self) -> str:
        some, sites = self.table.coordinates[:1000], self.fit.data.sites
        x, y = ("lon", "lat") if sites.geographic else ("x", "y")
        guesses = {
            f"Are {x} and {y} swapped?": some[:, ::-1],
            "Are the units 1,000 times too small, as metres for km?": some / 1000,
            "Are the units 1,000 times too large, as km for metres?": some * 1000,
            f"Has {x} the wrong sign?": some * [-1, 1],
        }
        likely = (
            text
            for text, guess in guesses.items()
            if self.fit.place(guess).space.inside.mean() > 0.5
        )
        low, high = sites.coordinates.min(axis=0), sites.coordinates.max(axis=0)
        advice = next(likely, f"Check the units, and whether {x} and {y} are swapped.")
        span = f"{x} {low[0]:g} to {high[0]:g} and {y} {low[1]:g} to {high[1]:g}"
        return f"{advice} The sites span {span}."
