"""The report's chapter on a formula's smooths, its effects that walk, and its groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from parsinv.artifacts.hyperparameters import Z_95
from parsinv.model.terms.group import Group
from parsinv.model.terms.smooth import Smooth
from parsinv.model.terms.walk import InTime
from parsinv.report.chapters.estimates import signal_units
from parsinv.report.figures.diagnostics import BLUE, time_axis
from parsinv.report.figures.style import literal, new_figure, with_units
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.curves import curve
from parsinv.results.fitted import Fitted

_COLUMNS = 3  # Panels that stay legible across a page.
_NAMED_LEVELS = 20  # More labels would overlap.


def effect_terms(fit: Fitted) -> Iterator[Chapter]:
    if not (terms := fit.hyperparameters.model.effect_terms):
        return
    columns = min(len(terms), _COLUMNS)
    figure = new_figure(max(6, 3.7 * columns), 3.3 * (rows := -(-len(terms) // columns)))
    for number, term in enumerate(terms):
        axes = figure.add_subplot(rows, columns, number + 1)
        if isinstance(term, Group):
            _draw_levels(axes, fit, number)
        elif isinstance(term, Smooth | InTime):
            _draw_curves(axes, curve(fit, term))
        axes.set_title(literal(term.name), fontsize=10)
        per = term.by and term.by.name not in fit.data.factors
        axes.set_ylabel(
            with_units("coefficient" if per else "effect", "" if per else signal_units(fit))
        )
    caption = "Posterior means with 95% intervals. A smooth has the mean zero over the data."
    yield Chapter("Smooths and random effects", pictures=[Picture.of(figure, caption)])


def _draw_curves(axes: Any, table: pd.DataFrame) -> None:
    along, *by = table.columns[:-2]
    curves = list(table.groupby(by, sort=False)) if by else [((), table)]
    for level, own in curves:
        x, mean, reach = own[along].to_numpy(), own["mean"], Z_95 * own["sd"]
        (line,) = axes.plot(
            x, mean, label=literal("".join(map(str, level))), color=None if by else BLUE
        )
        axes.fill_between(x, mean - reach, mean + reach, color=line.get_color(), alpha=0.2, lw=0)
    if by and len(curves) <= _NAMED_LEVELS:
        axes.legend(fontsize=7)
    axes.set_xlabel(literal(along))
    time_axis(axes, table[along].to_numpy())


def _draw_levels(axes: Any, fit: Fitted, number: int) -> None:
    effects = fit.projected.effects
    with fit.opened() as posterior:
        mean, sd = posterior.effect_mean, np.sqrt(posterior.effect_covariance.diagonal())
    own = np.flatnonzero(effects.owner == number)
    own = own if len(own) <= _NAMED_LEVELS else own[np.argsort(mean[own])]
    axes.axhline(0, color="0.7", linewidth=1)
    axes.errorbar(np.arange(len(own)), mean[own], Z_95 * sd[own], fmt=".", color=BLUE, linewidth=1)
    if len(own) > _NAMED_LEVELS:
        axes.set_xlabel("levels, from the lowest")
        return
    levels = [literal(effects.products[j][0].partition("[")[2][:-1][:16]) for j in own]
    axes.set_xticks(np.arange(len(own)), levels, rotation=60, ha="right", fontsize=8)
