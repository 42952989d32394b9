"""The factors of the lasting terms, on the data's times and sites and anywhere else."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.clock import Clock
from parsinv.data.design.covariates import Circumstances, factor_column, side_by_side, spelled_out
from parsinv.data.observations import Column, Observations
from parsinv.errors import InputError
from parsinv.model.products import Product
from parsinv.model.terms import lasting_term
from parsinv.model.terms.lasting import Lasting

_DECADE = {"hours": 87_660.0, "days": 3652.5, "months": 120.0, "": 1.0}
_ALIKE = 0.9999
"""A cosine between two terms' factors: above it they differ by under 1.5% of their size."""

_SHORTEST_CYCLE_YEARS = 0.45
"""Just under half a year. On less, the annual cycle is hard to tell from a level and a slope."""


def years_of(times: Array, clock: Clock) -> float:
    """How many years a span of model time is; 0 if the times are numbers."""
    return 10 * float(np.ptp(times)) / _DECADE[clock.unit] if clock.unit else 0.0


@dataclass(frozen=True)
class Components:
    """Component k of the lasting `terms` belongs to `term[k]`. At time t and site s it is
    multiplied by `profiles[k, t]` · `weights[k, s]`. Site s has `counts[s]` values in the fit.

    The factors named in `centre` enter as (x - centre) / `scale`: time is in decades if dated.
    """

    terms: list[str]
    names: list[str]
    term: Array
    profiles: Array
    weights: Array
    counts: Array
    centre: dict[str, float]
    scale: dict[str, float]

    @cached_property
    def products(self) -> list[Product]:
        """Each component's factors."""
        return [lasting_term(name).factors for name in self.names]

    def standard(self, at: Circumstances) -> Circumstances:
        moved = {name: (at.factor(name) - x) / self.scale[name] for name, x in self.centre.items()}
        return replace(at, columns={**at.columns, **moved})

    def on(self, data: Observations, used: Array, at: Circumstances, key: str) -> "Components":
        """With the profiles, weights and counts of these data."""
        profiles, weights = (
            np.ones((len(self.names), len(x))) for x in (data.times, data.sites.ids)
        )
        at = self.standard(at)
        for k, product in enumerate(self.products):
            for factor in product:
                column = _of_time_or_place(factor_column(factor, data, at), factor, data, key)
                (profiles if column.by == "time" else weights)[k] *= np.nan_to_num(column.values)
        counts = np.bincount(data.site_index[used], minlength=len(data.sites.ids))
        return replace(self, profiles=profiles, weights=weights, counts=counts)

    def matrix(self, at: Circumstances, rows: int) -> Array:
        """(row, component): the product of its factors."""
        return side_by_side(list(map(self.standard(at).product, self.products)), rows)

    def sizes(self) -> dict[str, float]:
        """The root mean square of each term's factors, where they are largest."""
        squares = (self.profiles**2).mean(axis=1) * (self.weights**2).max(axis=1)
        return dict(zip(self.terms, np.sqrt(np.bincount(self.term, squares)).tolist(), strict=True))


def components(
    terms: list[Lasting], data: Observations, used: Array, at: Circumstances, key: str
) -> Components:
    """Of the study's `key`, for the rows `used` of `data`, whose circumstances are `at`."""
    spelled = [
        [replace(term, factors=f).name for f in spelled_out(term.factors, at.columns, key)]
        for term in terms
    ]
    factors = {factor for term in terms for factor in term.factors} - set(data.columns)
    centred = sorted(factors & {"time", "easting", "northing"})
    labels = [label for some in spelled for label in some]
    result = Components(
        terms=[term.name for term in terms],
        names=labels,
        term=np.repeat(np.arange(len(terms)), [len(some) for some in spelled]),
        profiles=np.zeros(0),
        weights=np.zeros(0),
        counts=np.zeros(0),
        centre={n: float(at.factor(n).min() + at.factor(n).max()) / 2 for n in centred},
        scale={name: _DECADE[data.clock.unit] if name == "time" else 1.0 for name in centred},
    ).on(data, used, at, key)
    _check_distinct(result, terms, years_of(data.clock.to_model(data.times), data.clock), key)
    return result


def _of_time_or_place(column: Column, name: str, data: Observations, key: str) -> Column:
    if column.by != "row":
        return column
    known, by_time = np.isfinite(column.values), np.full(len(data.times), np.nan)
    by_time[data.time_index[known]] = column.values[known]
    if (by_time[data.time_index[known]] != column.values[known]).any():
        raise InputError(
            f"{key}: {name} changes with both place and time, and a term's covariate may "
            "change with only one. Move it to model.covariates."
        )
    return Column("time", by_time)


def _check_distinct(found: Components, terms: list[Lasting], years: float, key: str) -> None:
    for number, term in enumerate(terms):
        own = found.term == number
        if term.on_sites and found.counts.max() <= own.sum():
            rows = "one row" if found.counts.max() == 1 else f"{found.counts.max()} rows"
            raise InputError(
                f"{key}: no site has more than {rows}, so {term.name} cannot be told from "
                "the noise. Remove it, or give repeated visits the same site and position."
            )
        if own.sum() > 1 and "annual" in term.factors and years < _SHORTEST_CYCLE_YEARS:
            raise InputError(
                f"{key}: the data span {365.25 * years:.0f} days, too few to tell "
                f"{term.name} from a term without the annual cycle. Remove it."
            )
        if not (found.profiles[own].any() and found.weights[own][:, found.counts > 0].any()):
            raise InputError(f"{key}: {term.name} is zero for all the data. Remove it.")
    profiles, weights = (
        x / np.linalg.norm(x, axis=1, keepdims=True).clip(1e-300)
        for x in (found.profiles, found.weights[:, found.counts > 0])
    )
    alike = abs((profiles @ profiles.T) * (weights @ weights.T)) > _ALIKE
    for a, b in combinations(range(len(alike)), 2):
        first, second = terms[found.term[a]], terms[found.term[b]]
        if alike[a, b] and first.kind == second.kind and found.term[a] != found.term[b]:
            raise InputError(
                f"{key}: the data cannot tell {second.name} from {first.name}, since their "
                "covariates are in proportion. Remove one."
            )
