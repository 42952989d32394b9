"""Predictions at the places and times of a table."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from parsinv.artifacts import netcdf, observations, predictions
from parsinv.artifacts.coordinates import coordinates as labelled
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.clock import describe
from parsinv.data.containers import members
from parsinv.data.tables.numbers import read_numbers
from parsinv.data.tables.sheet import Sheet
from parsinv.data.tables.tabular import read_sheet
from parsinv.errors import InputError
from parsinv.inference.prediction import BLANK, NO_COVARIATE, OUTSIDE_MESH, OUTSIDE_PERIOD, Targets
from parsinv.results.fitted import Fitted, warn_unusable
from parsinv.results.sea import OFFSHORE_KM, offshore
from parsinv.results.sites import named_sites
from parsinv.study.sources import Files, Table

_CHUNK = 1 << 18


def predict_file(
    folder: Path, path: Path, output: Path, settings: dict[str, object] | None = None
) -> None:
    provenance = Provenance(settings or {"results": str(folder), "targets": str(path)})
    fit = Fitted(folder)
    netcdf.check_output(output, path, *(folder / name for name in fit.ARTIFACTS))
    files = members(str(path))
    if len(files) > 1:
        raise InputError(
            f"{path}: the archive holds {len(files)} files. Give one table of targets."
        )
    request = Request.read(fit, partial(read_sheet, files[0]))
    netcdf.write_dataset(output, provenance, request.predict())
    log.info("predict: wrote %s targets to %s", f"{len(request.times):,}", output)


@dataclass(frozen=True)
class Request:
    """Places, times and covariates, in the rows' order. `site` is each row's site, or -1."""

    fit: Fitted
    origin: str
    coordinates: Array
    times: Array
    columns: dict[str, Array]
    site: Array

    @classmethod
    def read(
        cls, fit: Fitted, read: Callable[[Files, Sequence[str], Sequence[str]], Sheet]
    ) -> "Request":
        """`read` gets the study's own settings, and the required and the optional columns."""
        source, covariates = fit.study.data, fit.projected.effects.columns
        time, place = ["time"], ("lon", "lat") if fit.data.sites.geographic else ("x", "y")
        reading, labels = Files(), ["site", "station"]
        if isinstance(source, Files):
            reading = source.model_copy(update={"sheet": None})
        if isinstance(source, Table):
            time, place = source.columns.times, source.columns.coordinates
            labels = [source.columns.site or "site"]
        names = list(dict.fromkeys([*place, *covariates]))
        labels = labels if fit.unknowns and fit.unknowns.on_sites.any() else []
        sheet = read(reading, list(dict.fromkeys([*time, *names])), labels)
        if not len(sheet.lines):
            raise InputError(f"{sheet.origin}: there are no targets under the header.")
        times = fit.time_reader.column(sheet, time)
        angles = place if fit.data.sites.geographic else ()
        numbers = read_numbers(sheet, names, reading.decimal, reading.codes, place, lon_lat=angles)
        coordinates = np.column_stack([numbers[name] for name in place])
        site = np.full(len(times), -1)
        for label in [label for label in labels if label in sheet.columns][:1]:
            site = named_sites(fit, sheet.text(label), coordinates)
            coordinates[site >= 0] = fit.data.sites.coordinates[site[site >= 0]]
        columns = {name: numbers[name] for name in covariates}
        return cls(fit, sheet.origin, coordinates, times, columns, site)

    def targets(self, rows: Array | slice = slice(None)) -> Targets:
        columns = {name: values[rows] for name, values in self.columns.items()}
        coordinates, times = self.coordinates[rows], self.times[rows]
        blank = ~(np.isfinite(coordinates).all(axis=1) & np.isfinite(times))
        places = self.fit.place(coordinates, self.site[rows])
        return replace(self.fit.targets(places, times, columns), blank=blank)

    def predict(self) -> xr.Dataset:
        results = {name: np.empty(len(self.times)) for name in predictions.QUANTITIES}
        order, unusable = np.argsort(self.times, kind="stable"), Counter[str]()
        for first in range(0, len(order), _CHUNK):
            rows = order[first : first + _CHUNK]
            for name, values in self.fit.predict(self.targets(rows), unusable).items():
                results[name][rows] = values
        self.check(unusable)
        data, doubtful = self.fit.data, self._extrapolated(np.isfinite(results["mean"]))
        dataset = xr.Dataset(
            {
                name: ("target", values, predictions.attributes(name, data.label, data.units))
                for name, values in results.items()
            },
            self.labels(),
        )
        meaning = "1 if far from the sites, at sea (GHCN), or with a covariate far from the data's"
        dataset.coords["extrapolated"] = (
            "target",
            doubtful.astype(np.int8),
            {"long_name": meaning},
        )
        return dataset.assign_attrs(unusable_targets=unusable.total())

    def _extrapolated(self, usable: Array) -> Array:
        """Marks and warns of them. A covariate may leave the data's range by that range's width."""
        fit = self.fit
        causes = {
            "are far from the sites": ~fit.near(self.coordinates),
            f"are over {OFFSHORE_KM} km out at sea": offshore(fit, self.coordinates),
        }
        for name, (low, high) in observations.column_ranges(fit.folder).items():
            if name in self.columns:
                beyond = abs(self.columns[name] - (low + high) / 2) > 1.5 * (high - low)
                causes[f"have {name} far outside the data's {low:g} to {high:g}"] = beyond
        for cause, rows in causes.items():
            if count := int((rows & usable).sum()):
                log.warning("%s targets %s, and are marked `extrapolated`.", f"{count:,}", cause)
        return np.any(list(causes.values()), axis=0) & usable

    def labels(self) -> dict[str, tuple[object, ...]]:
        """The xarray coordinates along `target`."""
        place = labelled("target", self.coordinates, self.fit.data.sites.geographic)
        return {"time": ("target", self.times), **place}

    def check(self, unusable: Counter[str]) -> None:
        """Warn of the targets that get NaN. If all do, the request itself is at fault."""
        if unusable.total() < len(self.times):
            warn_unusable(unusable, len(self.times))
            return
        first, last = (describe(time) for time in self.fit.period)
        reason = max(unusable, key=unusable.__getitem__)
        hint = {
            BLANK: lambda: "Fill in the empty cells.",
            OUTSIDE_MESH: self._place_hint,
            OUTSIDE_PERIOD: lambda: f"The fit covers {first} to {last}; mesh.forecast extends it.",
            NO_COVARIATE: lambda: f"Fill in the columns {', '.join(self.columns)}.",
        }[reason]()
        raise InputError(
            f"{self.origin}: no target can be predicted; {unusable[reason]:,} are {reason}. {hint}"
        )

    def _place_hint(self) -> str:
        some, sites = self.coordinates[:1000], self.fit.data.sites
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
