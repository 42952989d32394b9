"""A fit with lasting terms, taken apart: the climate, its trend and the day's anomaly."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array
from parsinv.data.clock import is_dated
from parsinv.data.geography import terrain
from parsinv.posterior.design import Design
from parsinv.results.fitted import Fitted, Places
from parsinv.results.scales import Scale, held_at

WHOLE = "whole period"
SEASONS = {
    "December to February": (12, 1, 2),
    "March to May": (3, 4, 5),
    "June to August": (6, 7, 8),
    "September to November": (9, 10, 11),
}


def periods(fit: Fitted) -> dict[str, Array]:
    """All the data's times and, if the model has an annual cycle, those of each whole season."""
    times = fit.predictable(fit.data.times)
    found = {WHOLE: times}
    if is_dated(times) and fit.projected.uses("annual_sin"):
        month = times.astype("datetime64[M]").astype(int) % 12 + 1
        for season, months in SEASONS.items():
            if np.isin(months, month).all():
                found[season] = times[np.isin(month, months)]
    return found


def setting(
    fit: Fitted, coordinates: Array, also_held: Sequence[str] = ()
) -> tuple[dict[str, Array | float], Scale]:
    """The data's columns on a map of these places, and what the map then shows.

    With lasting terms, GHCN's maps follow the ground.
    """
    reference = fit.reference
    columns: dict[str, Array | float] = {n: reference[n] for n in (*fit.held, *also_held)}
    if fit.projected.terms and "elevation" in columns and fit.study.data.source == "ghcn":
        note = held_at([name for name in columns if name != "elevation"], fit.data.factors)
        columns["elevation"] = terrain.elevation(coordinates)
        return columns, fit.scale(f"{note}, at the height of the ground")
    return columns, fit.scale(held_at(list(columns), fit.data.factors))


def trend_span(fit: Fitted) -> tuple[float, str]:
    """The time that a trend is given for, in the model's unit and in words."""
    assert fit.projected.components
    span = fit.projected.components.scale.get("time", 1.0)
    return span, "unit of time" if span == 1 else "decade"


class Parts:
    """Each method gives a `mean` and an `sd` by (map, place), on the link's scale.

    Site effects are left out, and rasters that change in time are held at their mean. Of a hurdle
    model, these are the positive amount's.
    """

    def __init__(self, fit: Fitted, coordinates: Array, places: Places | None = None) -> None:
        self._fit, self._places = fit, places or fit.place(coordinates)
        self._columns, scale = setting(fit, coordinates, fit.changing)
        self.label = scale.own_link_label

    def climate(self) -> dict[str, Array]:
        """The fixed effects and the surfaces, averaged over each of `periods`."""
        return self._moments([self._over(times) for times in periods(self._fit).values()])

    def trend(self) -> dict[str, Array]:
        """Their change over `trend_span` about the middle, with the annual cycle held still."""
        times, half = periods(self._fit)[WHOLE], trend_span(self._fit)[0] / 2
        time = self._fit.circumstances(self._places, times[:, None], self._columns).factor("time")
        before, after = (self._over(times, time=time + shift) for shift in (-half, half))
        covariates, factors = after.covariates - before.covariates, after.factors - before.factors
        offset = after.offset - before.offset
        return self._moments(
            [replace(after, covariates=covariates, factors=factors, offset=offset)]
        )

    def anomaly(self, times: Array) -> dict[str, Array]:
        """The field alone; or in a model without one, the surfaces. The data know those only
        together with the effects' overall level, so that is part of their sd.
        """
        fit, effects, maps = self._fit, self._fit.projected.effects, []
        level = (effects.typical - effects.centre) / effects.scale * (not fit.has_field)
        rows = sp.kron(np.ones((len(self._places.faces), 1)), sp.csr_array(level[None]), "csr")
        with fit.opened() as posterior:
            offset = -level @ posterior.effect_mean
        for time in times[:, None]:
            whole = fit.repeated(self._places, time, self._columns)
            factors = np.zeros(whole.factors.shape) if fit.has_field else whole.factors
            maps.append(replace(whole, covariates=rows, factors=factors, offset=offset))
        return self._moments(maps)

    def _over(self, times: Array, **columns: Array) -> Design:
        return self._fit.averaged(self._places, times, self._columns | columns)

    def _moments(self, maps: list[Design]) -> dict[str, Array]:
        found = [self._fit.predictive(replace(targets, presence=None)) for targets in maps]
        return {
            "mean": np.array([one.link_mean for one in found]),
            "sd": np.array([one.link_sd for one in found]),
        }
