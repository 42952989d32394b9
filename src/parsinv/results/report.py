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
from parsinv.inference.scores import LEVELS, SCORES
from parsinv.plots.canvas import Canvas
from parsinv.plots.diagnostics import Series, draw_residuals, draw_series
from parsinv.plots.page import Chapter, Picture
from parsinv.plots.style import with_units
from parsinv.results.estimates import estimates, number, optimiser_path
from parsinv.results.fitted import Fitted
from parsinv.study import Study

_SERIES_TIMES = 190
_RESIDUAL_CELLS = 400_000
_PACKAGES = ("numpy", "scipy", "numba", "mpi4py", "netCDF4", "xarray", "cartopy")


def chapters(study: Study, fit: Fitted) -> Iterator[Chapter]:
    def drawn(name: str, caption: str) -> Picture:
        return Picture((fit.folder / "maps" / f"{name}.png").read_bytes(), caption)

    values, withheld = observations.read(fit.folder).value, projection.read_withheld(fit.folder)
    yield _data(fit, values, withheld)
    mesh, knots = fit.domain.mesh, fit.projected.time_mesh.count
    text = (
        f"{len(mesh.nodes):,} nodes × {knots:,} time steps: {len(mesh.nodes) * knots:,} unknowns."
    )
    yield Chapter("Mesh", text, pictures=[drawn("mesh", "The mesh and the sites.")])
    yield estimates(study, fit)
    yield from optimiser_path(fit)
    maps = [
        drawn("fitted", "The field and the fixed effects together."),
        drawn("field", "The field alone."),
    ]
    yield Chapter(
        "Maps", pictures=maps + ([drawn("grid", "The grid.")] if study.prediction.grid else [])
    )
    yield _series(fit, values, withheld)
    yield _residuals(fit, np.where(withheld, np.nan, values))
    yield _scores(study, fit)
    if study.summaries:
        yield _summaries(fit)
    yield _provenance(study, fit)


def _data(fit: Fitted, values: np.ndarray, withheld: np.ndarray) -> Chapter:
    data = fit.data
    first, last = (describe(time) for time in data.times[[0, -1]])
    counts = {
        "used in the fit": np.isfinite(values).sum() - withheld.sum(),
        "withheld for validation": withheld.sum(),
    }
    counts |= {
        f"{'merged' if 'repeated' in r else 'dropped'}: {r.replace('_', ' ')}": n
        for r, n in data.dropped.items()
    }
    size = f"{len(data.sites.ids):,} sites and {len(data.times):,} times"
    text = f"{data.label} at {size}, from {first} to {last}."
    return Chapter(
        "Data",
        text,
        [[["Values", "Count"], *([name, f"{n:,}"] for name, n in counts.items() if n)]],
    )


def _series(fit: Fitted, values: np.ndarray, withheld: np.ndarray) -> Chapter:
    start = max(0, (len(values) - _SERIES_TIMES) // 2)
    times, sites = slice(start, start + _SERIES_TIMES), fit.data.sites
    counts = np.isfinite(values[times]).sum(axis=0)
    order = np.argsort(-counts, kind="stable")[: max(1, np.count_nonzero(counts))]
    chosen = [
        order[0],
        order[-1 - len(order) // 20],
        np.argmax(withheld[times].sum(axis=0)) if withheld.any() else order[len(order) // 2],
    ]
    wanted = np.zeros(values[times].shape, bool)
    wanted[:, chosen] = True
    predicted = fit.at_sites(times, wanted)
    stations = [
        Series(
            f"{sites.ids[s]} {'' if sites.names is None else sites.names[s]}".strip(),
            *(
                a[:, s]
                for a in (
                    values[times],
                    withheld[times],
                    predicted["mean"],
                    predicted["observation_sd"],
                )
            ),
        )
        for s in dict.fromkeys(chosen)
    ]
    figure = draw_series(
        fit.data.times[times], stations, with_units(fit.data.label, fit.data.units)
    )
    caption = (
        f"Sites {', '.join(station.name for station in stations)}, in the middle of the period."
    )
    return Chapter("Stations", pictures=[Picture.of(figure, caption)])


def _residuals(fit: Fitted, values: np.ndarray) -> Chapter:
    times = slice(None, None, -(-values.size // _RESIDUAL_CELLS))
    residuals = values[times] - fit.at_sites(times, np.isfinite(values[times]))["mean"]
    canvas = Canvas(fit.domain.frame, fit.data.sites.coordinates, fit.domain.max_edge)
    noise_sd, label = fit.hyperparameters.estimate[3], with_units("residual", fit.data.units)
    caption = "Observations less the posterior mean. The fit makes them narrower than the noise."
    if not np.isfinite(residuals).any():
        return Chapter("Residuals", "The times that were sampled for residuals have no values.")
    return Chapter(
        "Residuals",
        pictures=[
            Picture.of(
                draw_residuals(canvas, fit.data.times[times], residuals, noise_sd, label), caption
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
    table = [["Score", "Model", "Baseline"]]
    with netcdf.opened(fit.folder / "validation.nc") as file:
        for name, score in zip(names, SCORES, strict=True):
            form = "{:.1%}" if "cover" in name else "{:.3g}"
            table.append(
                [name, *("–" if np.isnan(x) else form.format(x) for x in get(file, score))]
            )
    text = (
        f"On withheld {study.validation.withhold}. Lower is better, except for coverage. The "
        "baseline is inverse-distance weighting, with a lapse rate where there is an elevation."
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
