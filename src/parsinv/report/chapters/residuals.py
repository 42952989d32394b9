"""The report's chapters that set the values beside the fit: station series and residuals."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from parsinv.base.arrays import Array
from parsinv.data.observations import Column, Observations
from parsinv.report.figures.canvas import Canvas
from parsinv.report.figures.diagnostics import (
    Series,
    draw_quantile_residuals,
    draw_residuals,
    draw_series,
)
from parsinv.report.figures.style import with_units
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.checks.residuals import quantile_residuals
from parsinv.results.errors.leave_one_out import LeftOut
from parsinv.results.fitted import Fitted

_SERIES_TIMES = 190  # Half a year of days can still be told apart.
_RESIDUAL_ROWS = 400_000  # A national year, whole; more only takes longer.


def series(fit: Fitted, data: Observations, withheld: Array) -> Chapter:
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
        stations.append(Series(name, record.value, left_out, *_mean_and_band(fit, record)))
    figure = draw_series(data.times[times], stations, with_units(data.label, data.units))
    part = "across" if across else "in the middle of"
    caption = f"Sites {', '.join(station.name for station in stations)}, {part} the period."
    if fit.study.size_column:
        caption += f" Times without a value take the site's median {fit.family.sized_by}."
    return Chapter("Stations", pictures=[Picture.of(figure, caption)])


def _mean_and_band(fit: Fitted, rows: Observations) -> tuple[Array, Array]:
    """The band holds 95% of new observations, each with its row's exposure or trials."""
    if name := fit.study.size_column:
        size = rows.column(name)
        usual = np.nanquantile(size, 0.5, method="lower") if np.isfinite(size).any() else 1.0
        filled = Column("row", np.nan_to_num(size, nan=usual))
        rows = replace(rows, columns=rows.columns | {name: filled})
    found = fit.predictive(fit.site_targets(rows))
    return found.mean, np.array([found.observation_quantile(p) for p in (0.025, 0.975)])


def _quantile_residuals(fit: Fitted) -> Chapter:
    found, data = quantile_residuals(fit, _RESIDUAL_ROWS), fit.data
    rows, family = found.rows, found.predictive.family
    canvas = Canvas(fit.domain.frame, data.sites.coordinates, fit.domain.max_edge)
    label = with_units(f"expected {data.label}", data.units)
    shape = draw_quantile_residuals(found.value, found.expected, label, family.link.exponential)
    where = data.times[rows.time_index], rows.site_index
    spread = draw_residuals(
        canvas, *where, found.value, 1.0, "quantile residual", "the normal density"
    )
    text = (
        f"Randomised quantile residuals of {len(found.value):,} values, each at one posterior draw "
        f"of its expected value. If the family {family.name} suits the data they are standard "
        f"normal. Their mean is {found.value.mean():.2f}, and their sd {found.value.std():.2f}."
    )
    pictures = [
        Picture.of(shape, "Ends that are steeper than the line mean heavier tails in the data."),
        Picture.of(spread, "The same over time and in space. A pattern is something left out."),
    ]
    return Chapter("Residuals", text, pictures=pictures)


def _standardised(fit: Fitted, every: int) -> Chapter:
    """Under `model.noise`, where each error has its own sd."""
    some = (found := LeftOut.of(fit, every)).rows
    pit = np.concatenate(
        [one.observation_cdf(some.value[part]) for part, one in found.predictives(fit)]
    )
    canvas = Canvas(fit.domain.frame, fit.data.sites.coordinates, fit.domain.max_edge)
    where, z = (some.times[some.time_index], some.site_index), ndtri(pit.clip(1e-9, 1 - 1e-9))
    figure = draw_residuals(canvas, *where, z, 1.0, "quantile residual", "the normal density")
    caption = (
        "Each value against its prediction from all the others, as a quantile of the standard "
        "normal. The noise's level, scale and tails were fitted to these errors."
    )
    return Chapter("Residuals", pictures=[Picture.of(figure, caption)])


def residuals(fit: Fitted, data: Observations, used: Array) -> Chapter:
    if not fit.hyperparameters.model.gaussian:
        return _quantile_residuals(fit)
    every = -(-len(used) // _RESIDUAL_ROWS)
    if fit.noise_terms:
        return _standardised(fit, every)
    some = data.take(used & (data.time_index % every == 0))
    left = some.value - fit.at_sites(some)["mean"]
    canvas = Canvas(fit.domain.frame, fit.data.sites.coordinates, fit.domain.max_edge)
    noise_sd, label = (
        float(fit.hyperparameters.observation_sd(0.0)),
        with_units("residual", fit.data.units),
    )
    caption = "Observations less the posterior mean. The fit makes them narrower than the noise."
    if "site" in fit.projected.terms:
        caption += " The site effects take up nearly all of each site's mean."
    if not np.isfinite(left).any():
        return Chapter("Residuals", "The times that were sampled for residuals have no values.")
    return Chapter(
        "Residuals",
        pictures=[
            Picture.of(
                draw_residuals(
                    canvas, data.times[some.time_index], some.site_index, left, noise_sd, label
                ),
                caption,
            )
        ],
    )
