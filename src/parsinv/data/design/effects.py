"""From observations to what a fit is set up with: covariates, least squares."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.data.design.components import years_of
from parsinv.data.design.covariates import Circumstances, Effects, effect_names
from parsinv.data.design.factors import indicators, is_grouping, source_of
from parsinv.data.design.transforms import Transforms
from parsinv.data.observations import Column, Observations, SiteByTime
from parsinv.errors import InputError
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation, locate
from parsinv.model.products import factors_of
from parsinv.model.terms import climate
from parsinv.model.terms.lasting import Lasting
from parsinv.model.terms.surface import Surface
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
    """The covariates, the lasting terms, and the terms of the noise. `others` are what a formula's
    terms and offsets read.
    """

    covariates: list[str]
    terms: list[Lasting]
    noise: list[Lasting]
    intercept: bool = True
    others: Sequence[str] = ()


def model_names(study: Study, data: Observations, at: Circumstances) -> Names:
    """With only so much of `climate` as the data support. At one time, the field is a surface."""
    model, lacking = study.model, set[str]()
    if years_of(data.clock.to_model(data.times), data.clock) < _CLIMATE_YEARS:
        lacking.add("annual")
    if "coast" not in at.columns or np.ptp(at.columns["coast"]) < _CLIMATE_COAST:
        lacking.add("coast")
    lacking |= {"elevation"} - set(at.columns)

    covariates, terms = study.covariates, model.lasting_terms
    if climate.NAME in model.terms:
        own = model.stated_covariates or []
        covariates = [n for n in covariates if n in own or lacking.isdisjoint(factors_of(n))]
        terms = [t for t in terms if t.name in model.terms or lacking.isdisjoint(t.factors)]
    if data.spatial and not model.field.absent and all(term.on_sites for term in terms):
        terms = [*terms, Surface()]
    noise = [t for t in model.noise_terms if t.name in model.noise or lacking.isdisjoint(t.factors)]
    if climate.NAME in model.noise and np.bincount(data.site_index).max() < _CLIMATE_VISITS:
        noise = [term for term in noise if term.name in model.noise or not term.on_sites]
    products = [*map(factors_of, covariates), *(term.factors for term in (*terms, *noise))]
    others = model.parsed.columns if model.parsed else []
    if "coast" not in at.columns and any("coast" in factors for factors in (*products, others)):
        raise InputError("model: coast needs lon and lat in data.columns, or a column of its own.")
    others = [name for name in others if name not in data.factors]
    return Names(covariates, terms, noise, not model.parsed or model.parsed.intercept, others)


def fixed_effects(
    names: Names,
    data: Observations,
    used: Array,
    at: Circumstances,
    standardize: bool,
    transforms: Transforms,
) -> Effects:
    """The effects of `model_names`, centred and scaled on the rows `used`."""
    covariates, terms = names.covariates, [*names.terms, *names.noise]
    known = [*data.columns, *transforms.sources]
    effects = effect_names(covariates, known, data.factors, names.intercept)
    products = [factors_of(name, known) for name in effects]
    factors = [factor for some in (*products, *(t.factors for t in terms)) for factor in some]
    named = {*factors, *(factor for name in covariates for factor in factors_of(name))}
    own = {name: factor for name, factor in data.factors.items() if name in named}
    check_factors(terms, replace(data, factors=own), used)
    factors = [name for f in (*factors, *names.others) for name in transforms.inputs(f)]
    factors = [at.levels[f][0] if f in at.levels else f for f in factors if not at.follows_time(f)]
    columns = [name for name in dict.fromkeys(factors) if name in data.columns]
    means = {name: float(data.column(name)[used].mean()) for name in set(columns) - set(effects)}
    means |= dict.fromkeys(means.keys() & data.factors.keys(), 0.0)
    zeros, ones = np.zeros(len(effects)), np.ones(len(effects))
    owner, means = np.full(len(effects), -1), dict(sorted(means.items()))
    raw = Effects(effects, columns, zeros, ones, zeros, owner, means, transforms=transforms)
    mean, sd = moments(raw.covariates(data, at), data, used)
    measured = np.array([not all(map(at.is_indicator, product)) for product in products])
    varies = standardize & (sd > 1e-12 * abs(mean)) & measured
    centred = varies & (names.intercept or not measured.all())  # Or it would add a constant.
    return replace(
        raw, centre=np.where(centred, mean, 0), scale=np.where(varies, sd, 1), typical=mean
    )


def moments(covariates: list[Column], data: Observations, used: Array) -> Array:
    """Each one's mean and its sd, on the rows `used`."""
    counts = {
        "": np.array([used.sum()]),
        "row": used,
        "time": np.bincount(data.time_index[used], minlength=len(data.times)),
        "site": np.bincount(data.site_index[used], minlength=len(data.sites.ids)),
    }
    mean, sd = found = np.empty((2, len(covariates)))
    for j, column in enumerate(covariates):
        weights, values = counts[column.by], column.values
        if isinstance(column, SiteByTime):
            weights, values = used, column.on_rows(data.time_index, data.site_index)
        x = np.where(weights > 0, values, 0.0)
        mean[j] = np.average(x, weights=weights)
        sd[j] = np.sqrt(np.sum(weights * (x - mean[j]) ** 2) / max(weights.sum() - 1, 1))
    return found


def check_factors(terms: list[Lasting], data: Observations, used: Array) -> None:
    for name, factor in data.factors.items():
        if own := [term.name for term in terms if name in term.factors]:
            raise InputError(
                f"model.terms: {own[0]} needs numbers, and {name} has levels. Give the term a "
                "column of 0 and 1, or move the factor to model.covariates."
            )
        counts = np.bincount(data.column(name)[used].astype(int), minlength=len(factor.levels))
        if counts.all() or is_grouping(name):
            continue
        level = indicators(name, factor)[counts.argmin()]
        if not np.nan_to_num(data.value[data.column(name) == counts.argmin()]).any():
            raise InputError(
                f"model.covariates: {level} has only zeros, so it has no effect on the amount. "
                f"Drop its rows with data.where, or write (1 | {source_of(name)}) in model.formula."
            )
        raise InputError(
            f"validation: every value with {level} is withheld, so its effect is unknown. Merge "
            "that level with another, or change validation.seed or validation.withhold."
        )


def reader(
    data: Observations,
    covariates: list[Column],
    used: Array,
    size: Column | None = None,
    offset: Column | None = None,
) -> Reader:
    """Reads the rows `used` from memory."""
    starts, columns = data.starts, [*covariates, Column("row", data.value)]

    def read(times: slice) -> Batch:
        rows = slice(starts[times.start], starts[times.stop])
        some = [column.take(rows) for column in columns]
        more = (column and column.take(rows) for column in (size, offset))
        return Batch.of(data.time_index[rows], data.site_index[rows], some, used[rows], *more)

    return Reader(read, starts)
