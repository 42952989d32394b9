"""Covariates: columns of the data, those that follow from place and time, and their products."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import product
from typing import Self

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.data.clock import Clock, is_dated
from parsinv.data.design.factors import Factor, indicator_index, indicators, is_grouping, level_at
from parsinv.data.design.transforms import Transforms
from parsinv.data.observations import Column, Observations, SiteByTime
from parsinv.errors import InputError
from parsinv.model.formula.bases import MODEL_TIME
from parsinv.model.products import Product, factors_of

DERIVED = ("northing", "easting", "annual", "daily", "time", "coast")
OF_TIME = ("time", "annual_sin", "annual_cos", "daily_sin", "daily_cos")

_CYCLE_DAYS = {"annual": 365.25, "daily": 1.0}
_VARY_BY = {"intercept": "", "easting": "site", "northing": "site", "coast": "site"}


def spelled_out(factors: Product, columns: Collection[str], key: str) -> list[Product]:
    """The product itself, or its two with the sine and the cosine of a cycle."""
    choices = []
    for factor in factors:
        if factor not in columns and factor not in DERIVED:
            known = ", ".join([*columns, *DERIVED])
            raise InputError(
                f"{key}: the data have no {factor!r}. Choose from {known}, or the other columns "
                "of a table."
            ).concerning(factor)
        is_cycle = factor in _CYCLE_DAYS and factor not in columns
        choices.append([f"{factor}_sin", f"{factor}_cos"] if is_cycle else [factor])
    return list(product(*choices))


def _by_level(
    parts: Product, model: list[Product], factors: Mapping[str, Factor], constant: bool
) -> list[str]:
    """One effect of the `model` for each level of its factors, without the reference.

    As in R, a product keeps the reference if the model lacks the rest of that product, or for a
    lone factor if it has no `constant` yet.
    """
    choices, present = [], [*map(set, model), *[set[str]()] * constant]
    for part in parts:
        levels = indicators(part, factors[part]) if part in factors else [part]
        choices.append(levels[1:] if part in factors and set(parts) - {part} in present else levels)
    names = [":".join(choice) for choice in product(*choices)]
    sum_to_one = all(p in factors and set(parts) - {p} not in present for p in parts)
    return names[sum_to_one and constant :]


def effect_names(
    covariates: list[str],
    columns: list[str],
    factors: Mapping[str, Factor] | None = None,
    intercept: bool = True,
) -> list[str]:
    """Any intercept, then the covariates in order. A column wins over a derived covariate."""
    listed = (factors_of(name, columns) for name in covariates)
    model = [one for parts in listed for one in spelled_out(parts, columns, "model.covariates")]
    names, constant, factors = ["intercept"] * intercept, intercept, factors or {}
    for parts in model:
        names += _by_level(parts, model, factors, constant)
        constant |= set(parts) <= factors.keys()
    return names


@dataclass(frozen=True)
class Circumstances:
    """Places and times at which covariates are wanted. All their arrays broadcast.

    `columns` also holds `coast` where it is derived. The levels of factors are those of `data`.
    """

    east_north: Array
    times: Array
    clock: Clock
    columns: Mapping[str, Array]
    data: Observations | None = None

    @cached_property
    def levels(self) -> dict[str, tuple[str, int]]:
        """The column and the code of each indicator, such as `gear=trawl`."""
        return indicator_index(self.data.factors if self.data else {})

    def follows_time(self, name: str) -> bool:
        if self.data and name in self.levels:
            return self.data.factors[self.levels[name][0]].of_time
        return name in OF_TIME and name not in self.columns

    @cached_property
    def codes(self) -> dict[str, Array]:
        """`columns`, with the factors that need not be given. A grouping has -1 for no level."""
        assert self.data
        codes = dict(self.columns)
        for name, factor in self.data.factors.items():
            if factor.of_time and name not in codes:
                codes[name] = level_at(self.times, self.data.times, self.data.columns[name].values)
            if is_grouping(name):
                codes[name] = np.nan_to_num(codes.get(name, np.array(-1.0)), nan=-1)
        return codes

    def factor(self, name: str) -> Array:
        if name in self.columns:
            return self.columns[name]
        if name in self.levels:
            column, code = self.levels[name]
            return np.where(np.isnan(self.codes[column]), np.nan, self.codes[column] == code)
        if name == "intercept":
            return np.ones([1] * self.times.ndim)
        if name in ("easting", "northing"):
            return self.east_north[..., int(name == "northing")]
        if name in ("time", MODEL_TIME):
            return self.clock.to_model(self.times)
        cycle, _, part = name.partition("_")
        if cycle not in self._cycles:
            self._cycles[cycle] = self._sine_and_cosine(cycle)
        return self._cycles[cycle][part != "sin"]

    @cached_property
    def _cycles(self) -> dict[str, tuple[Array, Array]]:
        return {}

    def _sine_and_cosine(self, cycle: str) -> tuple[Array, Array]:
        times, clock = self.times, self.clock
        if not is_dated(times):
            raise InputError(f"model: {cycle} needs dates, and the times are numbers.")
        if cycle == "daily" and clock.unit != "hours":
            raise InputError("model: daily needs several times a day, and the data have fewer.")
        if clock.unit == "months":
            times = clock.from_model(np.nan_to_num(clock.to_model(times)))
        days = (times - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
        angle = 2 * np.pi * days / _CYCLE_DAYS[cycle]
        return np.sin(angle), np.cos(angle)

    def product(self, factors: Product) -> Array:
        return reduce(np.multiply, map(self.factor, factors), np.ones(()))

    def transformed(self, transforms: Transforms) -> Self:
        """With the columns that a formula computes."""
        computed = (transforms.columns(name, self.factor) for name in transforms.names)
        more = {name: x for some in computed for name, x in some.items()}
        return replace(self, columns={**self.columns, **more}) if more else self

    def is_indicator(self, name: str) -> bool:
        """Whether it is 1 for one level of a column, and 0 for the others."""
        return name in self.levels and name not in self.columns


class Averaged(Circumstances):
    """`times` is a column, and each product is its mean over them.

    A product is a function of time times one of place, so the mean is taken of the first alone.
    """

    def product(self, factors: Product) -> Array:
        values = list(map(self.factor, factors))
        of_time = reduce(np.multiply, (x for x in values if x.ndim == 2), np.ones((1, 1)))
        return reduce(np.multiply, (x for x in values if x.ndim < 2), of_time.mean(axis=0))

    def is_indicator(self, name: str) -> bool:
        return super().is_indicator(name) and not self.follows_time(name)


def side_by_side(columns: Sequence[Array], rows: int) -> Array:
    """(row, column), of columns that broadcast."""
    return np.array([np.broadcast_to(x, rows) for x in columns]).reshape(len(columns), rows).T


def factor_column(name: str, data: Observations, at: Circumstances) -> Column:
    """One factor for `data`, whose sites, times and columns `at` holds."""
    own = at.levels[name][0] if name in at.levels else name
    by = data.columns[own].by if own in data.columns else _VARY_BY.get(name, "time")
    return Column(by, at.factor(name))


def with_transforms(
    data: Observations, at: Circumstances, transforms: Transforms
) -> tuple[Observations, Circumstances]:
    """Both with the computed columns. Each changes with as little as its inputs do."""
    more = dict[str, Column]()
    for name in transforms.names:
        first = transforms.labels(name)[0] if name in transforms.bases else name
        inputs = {n: factor_column(n, data, at) for n in transforms.sources[first]}
        kinds = {column.by for column in inputs.values()}
        by = kinds.pop() if len(kinds) == 1 else "row"
        values = {
            n: c.values if c.by == by else c.on_rows(data.time_index, data.site_index)
            for n, c in inputs.items()
        }
        more |= {n: Column(by, x) for n, x in transforms.columns(name, values.__getitem__).items()}
    columns = {**at.columns, **{name: column.values for name, column in more.items()}}
    return replace(data, columns=data.columns | more), replace(at, columns=columns)


def _look_up(members: Mapping[tuple[int, ...], int], codes: Sequence[Array]) -> Array:
    """The member with each row's `codes`, or -1."""
    beyond = np.max(list(members), axis=0).astype(int) + 1
    table = np.full(beyond + 1, -1)
    for levels, member in members.items():
        table[levels] = member
    return table[tuple(np.fmin(x, n).astype(int) for x, n in zip(codes, beyond, strict=True))]


@dataclass(frozen=True)
class Effects:
    """The fixed effects, and then those of the `terms`, each of which names any grouping that it
    reads. `owner` is each effect's index into those, or -1. Each covariate enters as
    (x - centre) / scale.

    `columns` are those of the data that the model needs. Where a map has none, they take the
    value `typical`, or if they are only factors of products or terms, that in `factor_means`.
    There a column with levels has 0, its reference.
    """

    names: list[str]
    columns: list[str]
    centre: Array
    scale: Array
    typical: Array
    owner: Array
    factor_means: dict[str, float] = field(default_factory=dict)
    terms: dict[str, str] = field(default_factory=dict)
    transforms: Transforms = field(default_factory=Transforms)

    @property
    def groupings(self) -> list[str]:
        return list(dict.fromkeys(filter(None, self.terms.values())))

    @property
    def listed(self) -> Array:
        """Which effects mean something alone, as a basis' coefficients do not."""
        return np.array([*map(bool, self.terms.values()), True])[self.owner]

    @property
    def inputs(self) -> set[str]:
        """The columns, levels and derived covariates that the effects and offsets are made of."""
        factors = {factor for product in self.products for factor in product}
        return {n for f in {*factors, *self.transforms.offsets} for n in self.transforms.inputs(f)}

    @property
    def fixed(self) -> int:
        return int(np.count_nonzero(self.owner < 0))

    @cached_property
    def products(self) -> list[Product]:
        return [factors_of(name, self.columns) for name in self.names]

    def matrix(self, at: Circumstances, rows: int) -> Sparse:
        """(row, effect), for circumstances that are `transformed`. Effects that differ only in
        their levels share one entry in a row, since a row has one level. That leaves out those with
        a centre, which are nowhere zero.
        """
        blocks: dict[tuple[Product, Product], dict[tuple[int, ...], int]] = {}
        for j, factors in enumerate(self.products):
            coded = {f: at.levels[f] for f in factors if at.is_indicator(f) and not self.centre[j]}
            rest, levels = tuple(f for f in factors if f not in coded), dict(coded.values())
            blocks.setdefault((rest, tuple(levels)), {})[tuple(levels.values())] = j
        index, values = list[Array](), list[Array]()
        for (rest, columns), members in blocks.items():
            codes = [at.codes[column] for column in columns]
            effect = _look_up(members, codes)
            value = (at.product(rest) - self.centre[effect]) / self.scale[effect] * (effect >= 0)
            index.append(effect.clip(0))
            values.append(np.where(np.isnan(sum(codes)), np.nan, value))
        entries = (side_by_side(part, rows).ravel() for part in (values, index))
        return sp.csr_array((*entries, len(blocks) * np.arange(rows + 1)), (rows, len(self.names)))

    def offset(self, at: Circumstances) -> Array | float:
        return sum((at.product((name,)) for name in self.transforms.offsets), 0.0)

    def _groups(self) -> dict[int, list[Product]]:
        """The effects of each term that has levels: a level, and any covariate of a slope."""
        return {
            number: [self.products[j] for j in np.flatnonzero(self.owner == number)]
            for number, grouping in enumerate(self.terms.values())
            if grouping
        }

    def slopes(self, at: Circumstances, rows: int) -> Array:
        """(row, group term): what its effects are multiplied by."""
        return side_by_side([at.product(own[0][1:]) for own in self._groups().values()], rows)

    def new_levels(self, at: Circumstances, rows: int) -> Array:
        """(row, group term), as in `Design`. A time without a level is a new level of its own."""
        labels = []
        for own in self._groups().values():
            name, fitted = at.levels[own[0][0]][0], [at.levels[level][1] for level, *_ in own]
            code, unstated = at.codes[name], np.array(np.nan)
            if at.data and at.data.factors[name].of_time:
                unstated = -1 - np.unique(at.times, return_inverse=True)[1]
            labels.append(np.select([np.isin(code, fitted), code < 0], [0, unstated], code + 1))
        return side_by_side(labels, rows)

    def covariates(self, data: Observations, at: Circumstances) -> list[Column]:
        """Each effect's covariate for `data`, whose sites, times and columns `at` holds."""
        covariates, (data, at) = list[Column](), with_transforms(data, at, self.transforms)
        for names, centre, scale in zip(self.products, self.centre, self.scale, strict=True):
            factors = [factor_column(name, data, at) for name in names]
            by, values = factors[0].by, [factor.values for factor in factors]
            if {factor.by for factor in factors} == {"site", "time"}:
                place, time = (
                    reduce(np.multiply, (f.values for f in factors if f.by == along))
                    for along in ("site", "time")
                )
                covariates.append(SiteByTime("site", place / scale, time, centre / scale))
                continue
            if any(factor.by != by for factor in factors):
                by, values = "row", [f.on_rows(data.time_index, data.site_index) for f in factors]
            covariates.append(Column(by, (reduce(np.multiply, values) - centre) / scale))
        return covariates

    def offset_column(self, data: Observations, at: Circumstances) -> Column | None:
        """Likewise, the sum of the offsets."""
        if not self.transforms.offsets:
            return None
        data, at = with_transforms(data, at, self.transforms)
        parts = (factor_column(name, data, at) for name in self.transforms.offsets)
        return Column(
            "row", np.sum([c.on_rows(data.time_index, data.site_index) for c in parts], 0)
        )

    def reference(self) -> dict[str, float]:
        """Sea level, and the mean of every other column."""
        typical = dict(zip(self.names, self.typical.tolist(), strict=True)) | self.factor_means
        return {name: 0.0 if name == "elevation" else typical[name] for name in self.columns}
