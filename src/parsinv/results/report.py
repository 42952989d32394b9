"""The report's chapters: the evidence for the verdict."""

import platform
from collections.abc import Iterator
from importlib.metadata import version

import numpy as np
import yaml

from parsinv import __version__
from parsinv.artifacts import netcdf, observations, projection
from parsinv.artifacts.netcdf import get
from parsinv.data.clock import describe
from parsinv.data.observations import Observations
from parsinv.inference.scores import LEVELS, SCORES
from parsinv.plots.canvas import Canvas
from parsinv.plots.diagnostics import Series, draw_residuals, draw_series
from parsinv.plots.page import Chapter, Picture
from parsinv.plots.style import with_units
from parsinv.results.estimates import estimates, number, optimiser_path
from parsinv.results.fitted import Fitted
from parsinv.results.lasting_report import lasting_chapters
from parsinv.study import Study

_SERIES_TIMES = 190
_RESIDUAL_ROWS = 400_000
_PACKAGES = ("numpy", "scipy", "numba", "mpi4py", "netCDF4", "xarray", "cartopy")


def chapters(study: Study, fit: Fitted) -> Iterator[Chapter]:
    def drawn(name: str, caption: str) -> Picture:
        return Picture((fit.folder / "maps" / f"{name}.png").read_bytes(), caption)

    data = observations.read(fit.folder)
    withheld = projection.read_withheld(fit.folder, data)
    yield _data(fit, data.value, withheld)
    mesh, knots = fit.domain.mesh, fit.projected.time_mesh.count
    text = (
        f"{len(mesh.nodes):,} nodes × {knots:,} time steps: {len(mesh.nodes) * knots:,} unknowns."
    )
    if fit.unknowns:
        text += f" The lasting terms add {fit.unknowns.size:,}."
    yield Chapter("Mesh", text, pictures=[drawn("mesh", "The mesh and the sites.")])
    yield estimates(study, fit)
    yield from optimiser_path(fit)
    maps = [
        drawn("fitted", "The field and the fixed effects together."),
        drawn("field", "The field alone."),
    ]
    if fit.projected.terms:
        maps = [drawn("fitted", "The lasting climate and the anomaly together.")]
    yield Chapter(
        "Maps", pictures=maps + ([drawn("grid", "The grid.")] if study.prediction.grid else [])
    )
    if fit.projected.terms:
        yield from lasting_chapters(study, fit, drawn)
    yield _series(fit, data, withheld)
    yield _residuals(fit, data, np.isfinite(data.value) & ~withheld)
    yield _scores(study, fit)
    if study.summaries:
        yield _summaries(fit)
    yield _provenance(study, fit)


def _fate(reason: str) -> str:
    return "merged" if "repeated" in reason else "counted" if "kept" in reason else "dropped"


def _data(fit: Fitted, values: np.ndarray, withheld: np.ndarray) -> Chapter:
    data = fit.data
    first, last = (describe(time) for time in data.times[[0, -1]])
    counts = {
        "used in the fit": np.isfinite(values).sum() - withheld.sum(),
        "withheld for validation": withheld.sum(),
    }
    counts |= {f"{_fate(r)}: {r.replace('_', ' ')}": n for r, n in data.dropped.items()}
    size = f"{len(data.sites.ids):,} sites and {len(data.times):,} times"
    text = f"{data.label} at {size}, from {first} to {last}."
    tables = [[["Values", "Count"], *([name, f"{n:,}"] for name, n in counts.items() if n)]]
    if data.moves is not None:
        text += (
            f" Days are aligned: {data.moves.moved.sum():,} morning readings at "
            f"{data.moves.moved.any(axis=0).sum():,} stations moved to the day before. "
            "observations.nc has the evidence for each station and year."
        )
        outcomes = data.moves.outcomes().items()
        tables.append([["Station-years", "Count"], *([name, f"{n:,}"] for name, n in outcomes)])
    return Chapter("Data", text, tables)


def _series(fit: Fitted, data: Observations, withheld: np.ndarray) -> Chapter:
    """Three sites: in the middle of the period or, where sites have few values, across it."""
    sites, count = data.sites, len(data.times)
    across = data.scattered or len(data.value) < 2 * len(sites.ids)
    start = 0 if across else max(0, (count - _SERIES_TIMES) // 2)
    stop = count if across else min(count, start + _SERIES_TIMES)
    rows = slice(*data.starts[[start, stop]])
    data, withheld = data.take(rows), withheld[rows]
    counts = np.bincount(data.site_index[np.isfinite(data.value)], minlength=len(sites.ids))
    order = np.argsort(-counts, kind="stable")[: max(1, np.count_nonzero(counts))]
    third = order[len(order) // 2]
    if withheld.any():
        third = np.argmax(np.bincount(data.site_index[withheld]))
    chosen = list(dict.fromkeys([order[0], order[-1 - len(order) // 20], third]))
    times = np.union1d(
        np.linspace(start, stop - 1, _SERIES_TIMES).round().astype(int),
        data.time_index[np.isin(data.site_index, chosen)],
    )
    stations = []
    for s in chosen:
        site = np.full(len(times), s)
        record, left_out = data.at(times, site), np.append(withheld, False)[data.find(times, site)]
        name = f"{sites.ids[s]} {'' if sites.names is None else sites.names[s]}".strip()
        predicted = fit.at_sites(record)
        stations.append(
            Series(name, record.value, left_out, predicted["mean"], predicted["observation_sd"])
        )
    figure = draw_series(data.times[times], stations, with_units(data.label, data.units))
    part = "across" if across else "in the middle of"
    caption = f"Sites {', '.join(station.name for station in stations)}, {part} the period."
    return Chapter("Stations", pictures=[Picture.of(figure, caption)])


def _residuals(fit: Fitted, data: Observations, used: np.ndarray) -> Chapter:
    some = data.take(used & (data.time_index % -(-len(used) // _RESIDUAL_ROWS) == 0))
    residuals = some.value - fit.at_sites(some)["mean"]
    canvas = Canvas(fit.domain.frame, fit.data.sites.coordinates, fit.domain.max_edge)
    noise_sd, label = (
        float(fit.hyperparameters.observation_sd(0.0)),
        with_units("residual", fit.data.units),
    )
    caption = "Observations less the posterior mean. The fit makes them narrower than the noise."
    if "site" in fit.projected.terms:
        caption += " The site effects take up nearly all of each site's mean."
    if not np.isfinite(residuals).any():
        return Chapter("Residuals", "The times that were sampled for residuals have no values.")
    return Chapter(
        "Residuals",
        pictures=[
            Picture.of(
                draw_residuals(
                    canvas, data.times[some.time_index], some.site_index, residuals, noise_sd, label
                ),
                caption,
            )
        ],
    )


def _scores(study: Study, fit: Fitted) -> Chapter:
    if study.validation is None:
        return Chapter(
            "Scores",
            "Nothing was withheld. Add a validation section to the study to score predictions.",
        )
    names = ["RMSE", "MAE", "CRPS", "log score", *(f"{level}% intervals cover" for level in LEVELS)]
    table = [["Score", "Model", "Baseline", "Difference", "Its standard error"]]
    with netcdf.opened(fit.folder / "validation.nc") as file:
        for name, score in zip(names, SCORES, strict=True):
            form = "{:.1%}" if "cover" in name else "{:.3g}"
            compared = (f"{score}_difference", f"{score}_difference_se")
            gap = [get(file, n)[0] if n in file.variables else np.nan for n in compared]
            cells = zip([form, form, "{:+.2g}", "{:.2g}"], [*get(file, score), *gap], strict=True)
            table.append([name, *("–" if np.isnan(x) else f.format(x) for f, x in cells)])
        scope, errors = f"On withheld {study.validation.withhold}.", ""
        if "fold" in file.dimensions:
            scope = f"On every station, withheld once in {file.dimensions['fold'].size} folds."
        if "clusters" in file.ncattrs():
            errors = f" Standard errors are clustered by {file.clustered_by} ({file.clusters:,})."
    text = (
        f"{scope} Lower is better, except for coverage. The baseline is inverse-distance "
        f"weighting, with a lapse rate where there is an elevation.{errors}"
    )
    return Chapter("Scores", text, [table])


def _summaries(fit: Fitted) -> Chapter:
    with netcdf.opened(fit.folder / "summaries.nc") as file:
        table = [
            ["Region", "Mean", "95% interval", *(f"P(above {x:g})" for x in get(file, "threshold"))]
        ]
        columns = (get(file, name) for name in ("region", "mean", "lower", "upper", "exceedance"))
        for region, mean, lower, upper, above in zip(*columns, strict=True):
            table.append(
                [
                    region,
                    number(mean),
                    f"{number(lower)} to {number(upper)}",
                    *(f"{p:.2f}" for p in above),
                ]
            )
    return Chapter("Regional means", f"Of {fit.reference_note()}, from joint samples.", [table])


def _provenance(study: Study, fit: Fitted) -> Chapter:
    timings = [["Artifact", "Seconds"]]
    for name in fit.ARTIFACTS:
        with netcdf.opened(fit.folder / name) as file:
            timings.append([name, f"{file.seconds:,.1f}"])
    versions = [
        ["Software", "Version"],
        ["parsinv", __version__],
        ["Python", platform.python_version()],
    ]
    versions += [[name, version(name)] for name in _PACKAGES]
    given = study.model_dump(mode="json", exclude_defaults=True)
    settings = yaml.safe_dump(given, sort_keys=False, allow_unicode=True)
    return Chapter("Timings and versions", tables=[timings, versions], code=settings)
