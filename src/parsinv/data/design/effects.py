"""From observations to what a fit is set up with: covariates, least squares."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.data.design.components import years_of
from parsinv.data.design.covariates import Circumstances, Effects, effect_names
from parsinv.data.design.factors import indicators, is_grouping, source_of
from parsinv.data.observations import Column, Observations, SiteByTime
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, locate
from parsinv.model.products import factors_of
from parsinv.model.terms import climate
from parsinv.model.terms.lasting import Lasting
from parsinv.study import Study

_CLIMATE_YEARS = 0.8
"""`climate` has an annual cycle only if the data show most of one."""

_CLIMATE_VISITS = 3
"""`noise: climate` has terms by site only if a site has more values than an annual cycle takes."""

_CLIMATE_COAST = 0.2
"""Of the span of `coast`, 0 to 1. With less among the sites, its effect would be extrapolated."""


def locate_sites(mesh: Mesh, points: Array, ids: Array) -> tuple[Array, Interpolation]:
    faces, sites = locate(mesh, points)
    if len(outside := ids[~sites.inside]):
        raise InputError(
            f"mesh.file: {len(outside)} sites lie outside the mesh, such as {outside[0]}. "
            "Its nodes must be in the data's coordinates and enclose every site."
        )
    return faces, sites


def circumstances(study: Study, data: Observations, east_north: Array) -> Circumstances:
    """The data's own sites, times and columns."""
    columns = {name: column.values for name, column in data.columns.items()}
    if study.uses("coast") and "coast" not in columns and data.sites.geographic:
        from parsinv.data.geography.terrain import coast

        columns["coast"] = coast(data.sites.coordinates, study.model.lakes)
    return Circumstances(east_north, data.times, data.clock, columns, data)


class Names(NamedTuple):
    """The covariates, the lasting terms, and the terms of the noise."""

    covariates: list[str]
    terms: list[Lasting]
    noise: list[Lasting]


def model_names(study: Study, data: Observations, at: Circumstances) -> Names:
    """With only so much of `climate` as the data support."""
    model, lacking = study.model, set[str]()
    if years_of(data.clock.to_model(data.times), data.clock) < _CLIMATE_YEARS:
        lacking.add("annual")
    if "coast" not in at.columns or np.ptp(at.columns["coast"]) < _CLIMATE_COAST:
        lacking.add("coast")
    lacking |= {"elevation"} - set(at.columns)

    covariates, terms = study.covariates, model.lasting_terms
    if climate.NAME in model.terms:
        own = model.covariates or []
        covariates = [n for n in covariates if n in own or lacking.isdisjoint(factors_of(n))]
        terms = [t for t in terms if t.name in model.terms or lacking.isdisjoint(t.factors)]
    noise = [t for t in model.noise_terms if t.name in model.noise or lacking.isdisjoint(t.factors)]
    if climate.NAME in model.noise and np.bincount(data.site_index).max() < _CLIMATE_VISITS:
        noise = [term for term in noise if term.name in model.noise or not term.on_sites]
    products = [*map(factors_of, covariates), *(term.factors for term in (*terms, *noise))]
    if "coast" not in at.columns and any("coast" in factors for factors in products):
        raise InputError("model: coast needs lon and lat in data.columns, or a column of its own.")
    return Names(covariates, terms, noise)


def fixed_effects(
    names: Names,
    data: Observations,
    used: Array,
    at: Circumstances,
    standardize: bool,
) -> Effects:
    """The effects of `model_names`, centred and scaled on the rows `used`."""
    covariates, terms = names.covariates, [*names.terms, *names.noise]
    effects = effect_names(covariates, list(data.columns), data.factors)
    products = [factors_of(name, data.columns) for name in effects]
    factors = [factor for some in (*products[1:], *(t.factors for t in terms)) for factor in some]
    check_factors(terms, data, used)
    factors = [at.levels[f][0] if f in at.levels else f for f in factors if not at.follows_time(f)]
    columns = [name for name in dict.fromkeys(factors) if name in data.columns]
    means = {name: float(data.column(name)[used].mean()) for name in set(columns) - set(effects)}
    means |= dict.fromkeys(means.keys() & data.factors.keys(), 0.0)
    zeros, ones = np.zeros(len(effects)), np.ones(len(effects))
    owner = np.full(len(effects), -1)
    raw = Effects(effects, columns, zeros, ones, zeros, owner, dict(sorted(means.items())))
    counts = {
        "": np.array([used.sum()]),
        "row": used,
        "time": np.bincount(data.time_index[used], minlength=len(data.times)),
        "site": np.bincount(data.site_index[used], minlength=len(data.sites.ids)),
    }
    mean, sd = zeros.copy(), ones.copy()
    for j, column in enumerate(raw.covariates(data, at)):
        weights, values = counts[column.by], column.values
        if isinstance(column, SiteByTime):
            weights, values = used, column.on_rows(data.time_index, data.site_index)
        x = np.where(weights > 0, values, 0.0)
        mean[j] = np.average(x, weights=weights)
        sd[j] = np.sqrt(np.sum(weights * (x - mean[j]) ** 2) / max(weights.sum() - 1, 1))
    measured = [not all(map(at.is_indicator, product)) for product in products]
    varies = standardize & (sd > 1e-12 * abs(mean)) & measured
    return replace(
        raw, centre=np.where(varies, mean, 0), scale=np.where(varies, sd, 1), typical=mean
    )


def with_terms(fixed: Effects, study: Study, data: Observations, used: Array) -> Effects:
    """The effects with those of the effect terms: one for each level that the rows `used` have."""
    effects = fixed
    for number, term in enumerate(study.model.effect_terms):
        labels = indicators(term.factor, data.factors[term.factor])
        counts = np.bincount(data.column(term.factor)[used].astype(int), minlength=len(labels))
        if counts.max() == 1 and LIKELIHOODS[study.model.family].link.identity:
            raise InputError(
                f"model.terms: no level of {term.column} has more than one value, so {term.name} "
                "cannot be told from the noise. Remove it."
            )
        if term.column in (source_of(name) for name in study.covariates if name in data.factors):
            raise InputError(
                f"model.terms: {term.column} is also a factor in model.covariates, which leaves "
                f"nothing for {term.name}. Remove one."
            )
        seen = np.flatnonzero(counts)
        effects = replace(
            effects,
            names=[*effects.names, *(labels[k] for k in seen)],
            centre=np.r_[effects.centre, np.zeros(len(seen))],
            scale=np.r_[effects.scale, np.ones(len(seen))],
            typical=np.r_[effects.typical, counts[seen] / counts.sum()],
            owner=np.r_[effects.owner, np.full(len(seen), number)],
            terms=effects.terms | {term.name: term.factor},
        )
    return effects


def check_factors(terms: list[Lasting], data: Observations, used: Array) -> None:
    for name, factor in data.factors.items():
        if own := [term.name for term in terms if name in term.factors]:
            raise InputError(
                f"model.terms: {own[0]} needs numbers, and {name} has levels. Give the term a "
                "column of 0 and 1, or move the factor to model.covariates."
            )
        counts = np.bincount(data.column(name)[used].astype(int), minlength=len(factor.levels))
        if not (counts.all() or is_grouping(name)):
            raise InputError(
                f"validation: every value with {indicators(name, factor)[counts.argmin()]} is "
                "withheld, so its effect is unknown. Merge that level with another, or change "
                "validation.seed or validation.withhold."
            )


def reader(
    data: Observations, covariates: list[Column], used: Array, size: Column | None = None
) -> Reader:
    """Reads the rows `used` from memory."""
    starts, columns = data.starts, [*covariates, Column("row", data.value)]

    def read(times: slice) -> Batch:
        rows = slice(starts[times.start], starts[times.stop])
        some = [column.take(rows) for column in columns]
        return Batch.of(
            data.time_index[rows], data.site_index[rows], some, used[rows], size and size.take(rows)
        )

    return Reader(read, starts)
