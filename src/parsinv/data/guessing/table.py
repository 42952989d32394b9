"""A study for a table."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.checks.codes import likely_codes, looks_like_code
from parsinv.data.clock import is_dated
from parsinv.data.guessing import kinds, values
from parsinv.data.guessing.choices import Choices, extent, span
from parsinv.data.guessing.family import Family, guess_family
from parsinv.data.guessing.groups import count, follows, numbered
from parsinv.data.guessing.names import called
from parsinv.data.guessing.places import coordinate_pairs, find_station_file, site_columns
from parsinv.data.guessing.sample import Sample, read_sample
from parsinv.data.guessing.times import Time, guess_time, time_columns
from parsinv.data.tables.date_columns import date_headings, stack_dates
from parsinv.data.tables.levels import holds_words
from parsinv.errors import InputError
from parsinv.study.guess import Draft, Guess, Nested, flow, guessed, some
from parsinv.study.sources import Columns, Table

_FEWEST_HEIGHTS = 5  # Fewer distinct heights cannot carry a slope.
_MOST_LEVELS = 20  # A column with more is likelier an id than a factor.
_MOST_SURVEYS = 60  # More times are likelier the days of tows than the years of surveys.
_FEW_SITES = 100  # A tenth of fewer is too little to score on.


@dataclass(frozen=True)
class _Response:
    """`data` has the rows to fit, with the values in its columns `fitted`."""

    data: Sample
    fitted: list[str]
    columns: list[Guess]
    family: Family
    times: Array
    sites: int
    revisited: bool = True
    rows: list[Guess] = field(default_factory=list)
    numeric: list[str] = field(default_factory=list)
    steady: list[str] = field(default_factory=list)
    factors: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def guess_table(path: str, stations: str | None, choices: Choices) -> Draft:
    """Raises `UnclearError` where the file and the `choices` leave something open."""
    data = read_sample(path)
    if data.names and not len(data.sheet.lines):
        raise InputError(f"{path}: there are no rows under the header.")
    taken = time_columns(data)
    if not (taken or choices.time) and date_headings(data.sheet.header):
        choices = replace(choices, time=["time"], value=choices.value or ["value"])
        long = Table(source="table", columns=Columns(value=choices.value[0]))
        data, taken = replace(data, sheet=stack_dates(data.sheet, long)), ["time", *choices.value]
    pairs = coordinate_pairs(data, Choices() if stations else choices)
    listing = None
    if stations or not pairs:
        listing = find_station_file(data, path, stations, taken, choices)
    pairs = pairs or (coordinate_pairs(listing.sample, choices) if listing else [])
    coordinates = list(pairs[0].values())
    sites = listing.sites if listing else site_columns(data, coordinates, taken)
    if listing and listing.wide:
        time = guess_time(data, np.zeros(len(data.sheet.lines)), choices.time)
        response = _wide(data, sites, time, choices)
    else:
        site = numbered(*map(data.codes, sites[:1] or coordinates))
        time = guess_time(data, site, choices.time)
        # Beside lon and lat, an `x` or a `y` that changes at a site is no coordinate.
        others = [name for pair in pairs[1:] for name in pair.values() if name in data.names]
        others = [name for name in others if count(site, data.codes(name)) < 1.5 * count(site)]
        taken += [*time.columns, *sites, *coordinates, *others]
        response = _long(data, taken, site, time, choices)
        named = [Guess("site", name, guessed(sites[1:])) for name in sites[:1]]
        response = replace(response, columns=named + response.columns)
    data, fitted, family = response.data, response.fitted, response.family

    candidates, steady = dict.fromkeys(response.numeric, data), response.steady
    if listing:
        described = values.measured(listing.sample, [*coordinates, listing.key, *data.names])
        candidates |= dict.fromkeys(described, listing.sample)
        steady = [*steady, *described]
    heights, doubts = _heights({name: candidates[name] for name in called("elevation", steady)})
    settings = [Guess("source", "table"), Guess("files", [path])]
    if listing:
        settings.append(Guess("stations", listing.path, "" if stations else guessed()))
    if len(data.pages) > 1:
        settings.append(Guess("sheet", data.pages[0], guessed(data.pages[1:], "the fullest")))
    settings += [
        Guess("columns", Nested([*response.columns, *_time_and_place(time, pairs, choices)])),
        *[Guess("date_format", form, guessed(time.formats[1:])) for form in time.formats[:1]],
        *_period(time),
        *response.rows,
        values.units(data, fitted[0]),
        *values.missing(data, fitted, family.taken),
        *[Guess("transform", "log", "or sqrt, for skewed amounts", taken=False)]
        * (not family.taken),
    ]
    if len(time.formats) > 1:
        doubts.append(
            f"data.date_format may be any of {some(time.formats)}. The first was taken, so check "
            "the period."
        )
    numbers = values.without_defaults(np.concatenate([data.numbers(name) for name in fitted]))
    yearly = (
        family.hurdle
        and not is_dated(response.times)
        and 1 < count(response.times) <= _MOST_SURVEYS
    )
    model = (
        _index_model(time.columns[0], list(candidates))
        if yearly
        else _model(response, heights, candidates)
    )
    return Draft(
        settings,
        [*family.model, *model],
        data.whole,
        extent(numbers, response.times, response.sites),
        ground=heights == ["elevation"] and "lon" in pairs[0],
        doubts=[*response.doubts, *doubts],
        spatial=count(response.times) == 1,
        few_sites=data.whole and response.sites < _FEW_SITES,
    )


def _wide(data: Sample, sites: list[str], time: Time, choices: Choices) -> _Response:
    note = f"the maps' title, since there is a column for each of {len(sites):,} stations"
    free = [name for name in data.names if name not in (*sites, *time.columns)]
    any_value = np.fmax.reduce([data.numbers(name) for name in sites])
    keep, rows = kinds.choose_rows(data, numbered(time.times), any_value, free, choices.where)
    data = data.take(keep)
    columns = [Guess("value", (choices.value or ["value"])[0], note)]
    family = guess_family(data, sites, [])
    return _Response(data, sites, columns, family, time.times[keep], len(sites), rows=rows)


def _long(data: Sample, taken: list[str], site: Array, time: Time, choices: Choices) -> _Response:
    value, *numeric = values.response(data, taken, site, time.times, choices.value)
    cell = numbered(site, time.times)
    free = [name for name in data.names if name not in (*taken, value)]
    # A part of the time that was not taken may be what tells rows apart.
    parts = [name for name in time_columns(data) if name not in (*time.columns, *time.others)]
    keep, rows = kinds.choose_rows(data, cell, data.numbers(value), free + parts, choices.where)
    data, site = data.take(keep), site[keep]
    revisited = _revisited(site, cell[keep])
    family = guess_family(data, [value], free, tows=not revisited)
    sizes = [guess.value for guess in family.columns if guess.taken]
    numeric = [name for name in numeric if len(data.cells(name)) > 1 and name not in sizes]
    few = [name for name in free if 1 < len(data.cells(name)) <= _MOST_LEVELS]
    note = "the title, since there is a column for each date" if data.sheet.stacked else ""
    return _Response(
        data,
        [value],
        [
            Guess("value", value, note or ("" if choices.value else guessed(numeric))),
            *family.columns,
        ],
        family,
        time.times[keep],
        count(site),
        revisited,
        rows,
        numeric,
        [name for name in numeric if not revisited or follows(data.numbers(name), site)],
        [name for name in few if holds_words([data.sheet], name, ())],
        kinds.unsorted(data, free, site, time.times[keep]),
    )


def _revisited(site: Array, cell: Array) -> bool:
    """Whether most values are at sites with more than one time."""
    site = site[np.unique(cell, return_index=True)[1]]
    return bool(np.mean(np.bincount(site)[site] > 1) > 0.5)


def _heights(named: dict[str, Sample]) -> tuple[list[str], list[str]]:
    """The elevation as a covariate, or the doubt that rows without one would be dropped."""
    for name, sample in named.items():
        numbers = values.without_defaults(sample.numbers(name))
        if len(np.unique(numbers[np.isfinite(numbers)])) < _FEWEST_HEIGHTS:
            continue
        codes = [float(c) for c in likely_codes(numbers, covariate=True) if looks_like_code(c)]
        if gaps := np.sum(np.isnan(numbers) | np.isin(numbers, codes)):
            return [], [
                f"{flow(name)} is not among model.covariates, since {gaps:,} of {len(numbers):,} "
                "rows lack it and would be dropped. Add it if you can spare them."
            ]
        return [name], []
    return [], []


def _period(time: Time) -> Iterator[Guess]:
    known = time.times[np.isfinite(time.times)]
    if len(known) and is_dated(known):
        first, last = (str(end.astype("datetime64[D]")) for end in (known.min(), known.max()))
        yield Guess("start", first, "with end, to fit only a part of the period", taken=False)
        yield Guess("end", last, taken=False)


def _time_and_place(time: Time, pairs: list[dict[str, str]], choices: Choices) -> Iterator[Guess]:
    period = ("" if is_dated(time.times) else "plain numbers, ") + span(time.times)
    period = period if time.columns else "none, so the study is purely spatial"
    columns = time.columns[0] if len(time.columns) == 1 else time.columns
    yield Guess("time", columns, period if choices.time else guessed(time.others, period))
    for role, name in pairs[0].items():
        note = guessed(pairs[1:] if role in ("lon", "x") else ())
        yield Guess(role, name, "" if choices.lon and choices.lat else note)


def _index_model(time: str, covariates: list[str]) -> Iterator[Guess]:
    """The usual model of a survey's index."""
    name = time if time.isidentifier() else f"`{time}`"
    more = f"; the data also offer {some(covariates)}" * bool(covariates)
    yield Guess("formula", f"0 + factor({name})", guessed(why=f"a level for each survey{more}"))
    yield Guess("terms", ["surface"], "what lasts")
    yield Guess("type", "independent", "a new field for each survey; 102 links them")
    yield Guess("share_range", True, "one range for both")
    yield Guess("barrier", "land", "or polygons, which the fields do not cross", taken=False)


def _model(
    response: _Response, heights: list[str], candidates: dict[str, Sample]
) -> Iterator[Guess]:
    if count(response.times) == 1:
        yield Guess("terms", ["surface"], "the spatial random field; add surface2 for fine detail")
        yield Guess("type", "none", "no space-time field")
    else:
        why = ", as sites are revisited" if response.revisited else "; few sites are visited twice"
        terms = ["site"] * response.revisited + ["surface"]
        yield Guess("terms", terms, guessed(why=f"what lasts{why}"))
        yield Guess("type", "102", "separable; 121 suits things that diffuse")
    notes = []
    if others := [name for name in candidates if name not in heights]:
        notes.append(f"the data also offer {some(others)}")
    for name in others:
        numbers = values.without_defaults(candidates[name].numbers(name))
        if codes := likely_codes(numbers, covariate=True):
            notes.append(f"{flow(name)} has the likely codes {', '.join(codes)}")
    notes += [f"factors: {some(response.factors)}"] * bool(response.factors)
    notes.append("derived: northing, easting, annual, time, coast")
    note = "; ".join(notes)
    yield Guess("covariates", heights, guessed(why=note) if heights else note, taken=bool(heights))
    example = "s(depth) + factor(gear) + (1 | vessel)"
    yield Guess("formula", example, "as in R, in place of covariates", taken=False)
