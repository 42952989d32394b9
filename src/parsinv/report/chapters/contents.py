"""The report's chapters: the evidence for the verdict."""

import platform
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np
import yaml

from parsinv import __version__
from parsinv.artifacts import netcdf, observations, projection
from parsinv.artifacts.netcdf import get
from parsinv.data.clock import describe, is_dated
from parsinv.data.observations import Observations
from parsinv.report.chapters.estimates import estimates, optimiser_path
from parsinv.report.chapters.lasting import lasting_chapters
from parsinv.report.chapters.regions import indices, regional_means
from parsinv.report.chapters.residuals import residuals, series
from parsinv.report.chapters.suspects import suspects
from parsinv.report.chapters.terms import effect_terms
from parsinv.report.chapters.total import total
from parsinv.report.explorer.chapter import explorer
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.fitted import Fitted
from parsinv.results.samples import revisited
from parsinv.results.scores.validation import SCORE_NAMES
from parsinv.results.sums.cells import cells_of
from parsinv.scoring.scores import LEVELS
from parsinv.study import Study

_PARTS = " of the amount", " of presence"
_PACKAGES = ("numpy", "scipy", "numba", "mpi4py", "netCDF4", "xarray", "cartopy")


def chapters(study: Study, fit: Fitted) -> Iterator[Chapter]:
    def drawn(name: str, caption: str) -> Picture:
        return Picture((fit.folder / "maps" / f"{name}.png").read_bytes(), caption)

    data = observations.read(fit.folder)
    withheld = projection.read_withheld(fit.folder, data)
    yield explorer(fit, study.plots, data, withheld, cells_of(fit, study.total))
    yield _data(data, withheld)
    mesh, knots = fit.domain.mesh, fit.projected.time_mesh.count
    text = (
        f"{len(mesh.nodes):,} nodes × {knots:,} time steps: {len(mesh.nodes) * knots:,} unknowns."
    )
    text = text if fit.has_field else f"{len(mesh.nodes):,} nodes, and no space-time field."
    if fit.unknowns:
        size = f"{fit.unknowns.size:,}"
        text += f" The lasting terms {f'add {size}' if fit.has_field else f'have {size} unknowns'}."
    yield Chapter("Mesh", text, pictures=[drawn("mesh", "The mesh and the sites.")])
    for part, name in zip(fit.parts, _PARTS if fit.presence else [""], strict=True):
        for chapter in (estimates(part.study, part), *effect_terms(part)):
            yield replace(chapter, title=chapter.title + name)
    yield from optimiser_path(fit)
    if study.prediction.grid:
        yield Chapter("Grid", pictures=[drawn("grid", "The grid.")])
    if fit.projected.terms:
        yield from lasting_chapters(study, fit, drawn)
    if not data.spatial and (fit.hyperparameters.model.gaussian or revisited(fit)):
        yield series(fit, data, withheld)
    yield residuals(fit, data, np.isfinite(data.value) & ~withheld)
    if study.seeks_suspects:
        yield suspects(fit)
    yield _scores(study, fit)
    if study.summaries:
        yield regional_means(fit)
    if study.indices:
        yield indices(study, fit, drawn)
    if study.total:
        yield total(fit, drawn)
    yield _provenance(study, fit)


def _fate(reason: str) -> str:
    return "merged" if "repeated" in reason else "counted" if "kept" in reason else "dropped"


def _data(data: Observations, withheld: np.ndarray) -> Chapter:
    first, last = (describe(time) for time in data.times[[0, -1]])
    counts = {
        "used in the fit": np.isfinite(data.value).sum() - withheld.sum(),
        "withheld for validation": withheld.sum(),
    }
    counts |= {f"{_fate(r)}: {r.replace('_', ' ')}": n for r, n in data.dropped.items()}
    size = f"{len(data.sites.ids):,} sites and {data.times_with_values:,} times"
    text = f"{data.label} at {size}, from {first} to {last}."
    if data.spatial:
        date = f", on {first}" * is_dated(data.times)
        text = f"{data.label} at {len(data.sites.ids):,} sites{date}."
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


def _scores(study: Study, fit: Fitted) -> Chapter:
    if study.validation is None:
        return Chapter(
            "Scores",
            "Nothing was withheld. Add a validation section to the study to score predictions.",
        )
    names = {name: SCORE_NAMES[name] for name in ("rmse", "mae", "crps", "brier", "log_score")}
    names |= {f"coverage_{level}": f"{level}% intervals cover" for level in (*LEVELS, 99)}
    table = [["Score", "Model", "Baseline", "Difference", "Its standard error"]]
    with netcdf.opened(fit.folder / "validation.nc") as file:
        for score, name in ((s, n) for s, n in names.items() if s in file.variables):
            form = "{:.1%}" if "cover" in name else "{:.3g}"
            compared = (f"{score}_difference", f"{score}_difference_se")
            gap = [get(file, n)[0] if n in file.variables else np.nan for n in compared]
            cells = zip([form, form, "{:+.2g}", "{:.2g}"], [*get(file, score), *gap], strict=True)
            table.append([name, *("–" if np.isnan(x) else f.format(x) for f, x in cells)])
        kind, tables = study.validation.withhold, [table]
        scope, errors = f"On withheld {kind}.", ""
        baseline = f"inverse-distance weighting{_baseline(fit)}"
        if count := "fold" in file.dimensions and file.dimensions["fold"].size:
            every = "value" if study.fold_column else kind.removesuffix("s")
            scope = f"On every {every}, withheld once in {count} folds."
        if kind == "future":
            scope, baseline = (
                f"On forecasts from {count or 'one'} time{'s' * bool(count)}.",
                "persistence: each site's last values",
            )
            rows = zip(
                *(get(file, name) for name in ("lead", "lead_rmse", "lead_coverage_90")),
                strict=True,
            )
            header = ["Steps ahead", "RMSE", "Baseline's", "90% intervals cover"]
            tables.append(
                [
                    header,
                    *([str(k), f"{a:.3g}", f"{b:.3g}", f"{c[0]:.1%}"] for k, (a, b), c in rows),
                ]
            )
        if "clusters" in file.ncattrs():
            errors = f" Standard errors are clustered by {file.clustered_by} ({file.clusters:,})."
    text = f"{scope} Lower is better, except for coverage. The baseline is {baseline}.{errors}"
    return Chapter("Scores", text, tables)


def _baseline(fit: Fitted) -> str:
    model = fit.hyperparameters.model
    family = model.likelihood
    text = ", with a lapse rate where there is an elevation" * (family.link.identity)
    if fit.study.size_column:
        text += f" of the values per {'trial' if family.sized_by == 'trials' else 'exposure'}"
    if not model.gaussian:
        text += ". Its distribution is the neighbours' values with those weights"
    if family.atom:
        text += (
            ". The Brier score is of a value above zero. A value at an interval's end counts as "
            "covered at random, so that whole values and zeros can be covered as often as stated"
        )
    return text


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
