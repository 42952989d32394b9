"""A study for a table."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.data.checks.codes import likely_codes
from parsinv.data.clock import describe, is_dated
from parsinv.data.guessing import values
from parsinv.data.guessing.family import guess_family
from parsinv.data.guessing.names import called
from parsinv.data.guessing.places import coordinate_pairs, find_station_file, site_columns
from parsinv.data.guessing.sample import Sample, read_sample
from parsinv.data.guessing.times import Time, guess_time, time_parts
from parsinv.data.tables.levels import holds_words
from parsinv.data.tables.repeats import names_a_quantity
from parsinv.errors import InputError
from parsinv.study.guess import Draft, Guess, Nested, flow, guessed, some

_KNOWN_HEIGHTS = 0.95
"""The least share of rows with an elevation for it to be taken, since the others are dropped."""

_FEWEST_HEIGHTS = 5
_MOST_LEVELS = 20
_FEW_SITES = 100


def guess_table(path: str, stations: str | None) -> Draft:
    data = read_sample(path)
    if data.names and not len(data.sheet.lines):
        raise InputError(f"{path}: there are no rows under the header.")
    time, pairs = guess_time(data), coordinate_pairs(data)
    taken = [*time.columns, *time_parts(data).values(), *time.others]
    listing = find_station_file(data, path, stations, taken) if stations or not pairs else None
    pairs = pairs or (coordinate_pairs(listing.sample) if listing else [])
    coordinates = [name for pair in pairs for name in pair.values()]
    sites = listing.sites if listing else site_columns(data, list(pairs[0].values()), taken)
    taken += [*coordinates, *sites]

    head = [Guess("source", "table"), Guess("files", [path])]
    if listing:
        head.append(Guess("stations", listing.path, "" if stations else guessed()))
    if len(data.pages) > 1:
        head.append(Guess("sheet", data.pages[0], guessed(data.pages[1:], "the fullest")))
    if listing and listing.wide:
        fitted, where, pooled, revisited = sites, list[Guess](), list[str](), True
        site_count = len(sites)
        note = f"the maps' title, since there is a column for each of {len(sites):,} stations"
        columns, numeric = [Guess("value", "value", note)], list[str]()
        family, factors = guess_family(data, fitted, []), list[str]()
    else:
        value, *numeric = values.response(data, taken)
        site = _number([data.sheet.distinct(n)[0] for n in sites[:1] or pairs[0].values()])
        cell = _number([site, time.times])
        free = [name for name in data.names if name not in (*taken, value)]
        kinds = [name for name in free if names_a_quantity(name)]
        keep, where, pooled = values.choose_rows(data, cell, data.numbers(value), kinds)
        family = guess_family(values.with_rows(data, keep), [value], free)
        if not family.taken:  # Rows of one site and time will be averaged, so they must be alike.
            keep, where, pooled = values.choose_rows(data, cell, data.numbers(value), free)
        data, fitted = values.with_rows(data, keep), [value]
        revisited, site_count = _revisited(site[keep], cell[keep]), len(np.unique(site[keep]))
        columns = [Guess("site", name, guessed(sites[1:])) for name in sites[:1]]
        columns.append(Guess("value", value, guessed(numeric)))
        columns += family.columns
        sizes = [guess.value for guess in family.columns if guess.taken]
        numeric = [name for name in numeric if len(data.cells(name)) > 1 and name not in sizes]
        factors = [
            n
            for n in free
            if 1 < len(data.cells(n)) <= _MOST_LEVELS and holds_words([data.sheet], n, ())
        ]

    candidates = dict.fromkeys(numeric, data)
    if listing:
        described = values.measured(listing.sample, [*coordinates, listing.key, *data.names])
        candidates |= dict.fromkeys(described, listing.sample)
    heights = [n for n in called("elevation", candidates) if _is_complete(candidates[n], n)][:1]
    verb = "keep" if family.taken else "average"
    pooling = f"{verb} the few rows of one site and time that differ in {some(pooled)}"
    settings = [
        *head,
        Guess("columns", Nested([*columns, *_time_and_place(time, pairs)])),
        *[Guess("date_format", form, guessed(time.formats[1:])) for form in time.formats[:1]],
        *_period(time),
        *[Guess("where", Nested(where))] * bool(where),
        *[Guess("duplicates", "pool", guessed(why=pooling))] * bool(pooled),
        values.units(data, fitted[0]),
        *values.missing(
            [(data, fitted), *((candidates[name], [name]) for name in heights)], family.taken
        ),
        *[Guess("transform", "log", "or sqrt, for skewed amounts", taken=False)]
        * (not family.taken),
    ]
    doubts = [f"data.where keeps only {choice.key}: {flow(choice.value)}." for choice in where]
    if len(time.formats) > 1:
        doubts.append(f"data.date_format may be any of {some(time.formats)}; the first was taken.")
    ground = heights == ["elevation"] and "lon" in pairs[0]
    model = [*family.model, *_model(revisited, heights, candidates, factors)]
    return Draft(
        settings, model, data.whole, ground, doubts, data.whole and site_count < _FEW_SITES
    )


def _number(columns: list[Array]) -> Array:
    """The same number for rows that agree in all these columns."""
    frame = pd.DataFrame(dict(enumerate(columns)))
    return np.asarray(frame.groupby(list(frame.columns), dropna=False).ngroup())


def _revisited(site: Array, cell: Array) -> bool:
    """Whether most values are at sites with more than one time."""
    site = site[np.unique(cell, return_index=True)[1]]
    return bool(np.mean(np.bincount(site)[site] > 1) > 0.5)


def _is_complete(sample: Sample, name: str) -> bool:
    numbers = values.without_defaults(sample.numbers(name))
    known = numbers[np.isfinite(numbers)]
    return len(known) >= _KNOWN_HEIGHTS * len(numbers) and len(np.unique(known)) >= _FEWEST_HEIGHTS


def _period(time: Time) -> Iterator[Guess]:
    known = time.times[np.isfinite(time.times)]
    if len(known) and is_dated(known):
        first, last = (str(end.astype("datetime64[D]")) for end in (known.min(), known.max()))
        yield Guess("start", first, "with end, to fit only a part of the period", taken=False)
        yield Guess("end", last, taken=False)


def _time_and_place(time: Time, pairs: list[dict[str, str]]) -> Iterator[Guess]:
    known = time.times[np.isfinite(time.times)]
    kind = "" if is_dated(known) else "plain numbers, "
    period = f"{kind}{describe(known.min())} to {describe(known.max())}" if len(known) else ""
    columns = time.columns if len(time.columns) > 1 else time.columns[0]
    yield Guess("time", columns, guessed(time.others, period))
    for role, name in pairs[0].items():
        yield Guess(role, name, guessed(pairs[1:] if role in ("lon", "x") else ()))


def _model(
    revisited: bool, heights: list[str], candidates: dict[str, Sample], factors: list[str]
) -> Iterator[Guess]:
    if revisited:
        yield Guess("terms", ["site", "surface"], guessed(why="what lasts, as sites are revisited"))
    else:
        yield Guess("terms", ["surface"], guessed(why="what lasts; few sites are visited twice"))
    yield Guess("type", "102", "separable; often better for daily data beside terms", taken=False)
    notes = []
    if others := [name for name in candidates if name not in heights]:
        notes.append(f"the data also offer {some(others)}")
    for name in others:
        numbers = values.without_defaults(candidates[name].numbers(name))
        if codes := likely_codes(numbers, covariate=True):
            notes.append(f"{flow(name)} has the likely codes {', '.join(codes)}")
    notes += [f"factors: {some(factors)}"] * bool(factors)
    notes.append("derived: northing, easting, annual, time, coast")
    note = "; ".join(notes)
    yield Guess("covariates", heights, guessed(why=note) if heights else note, taken=bool(heights))
