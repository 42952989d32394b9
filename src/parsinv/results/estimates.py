"""The report's chapters on the hyperparameters and the effects."""

from collections.abc import Iterator

import numpy as np

from parsinv.artifacts import netcdf, posterior
from parsinv.artifacts.hyperparameters import Z_95
from parsinv.artifacts.netcdf import get
from parsinv.plots.diagnostics import draw_path
from parsinv.plots.page import Chapter, Picture
from parsinv.plots.style import pretty_units, with_units
from parsinv.results.fitted import Fitted
from parsinv.study import Study


def number(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"


def estimates(study: Study, fit: Fitted) -> Chapter:
    found, units = fit.hyperparameters, pretty_units(fit.data.units)
    parameters = [["Hyperparameter", "Mode", "95% interval", "Units"]]
    for i, name in enumerate(found.model.parameters.names):
        interval = " to ".join(map(number, found.interval[:, i])) if found.free[i] else "fixed"
        parameters.append(
            [
                name,
                number(found.estimate[i]),
                interval,
                pretty_units(found.units[i]) or "the data's",
            ]
        )
    per = dict.fromkeys(["northing", "easting"], fit.domain.frame.unit) | {
        "time": fit.data.clock.unit
    }
    per = {name: unit.removesuffix("s") for name, unit in per.items()} | {
        "elevation": "m" * (study.data.source == "ghcn")
    }
    effects = [["Effect", "Mean", "95% interval", "Units"]]
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        for name, mean, sd in zip(
            *(get(file, f"effect{part}") for part in ("", "_mean", "_sd")), strict=True
        ):
            each = (
                "sd"
                if study.model.standardize
                else ""
                if name.startswith("annual_")
                else per.get(name) or "unit"
            )
            label = units if name == "intercept" or not each else f"{units} per {each}"
            effects.append(
                [
                    name,
                    number(mean),
                    f"{number(mean - Z_95 * sd)} to {number(mean + Z_95 * sd)}",
                    label,
                ]
            )
    text = (
        f"Model {study.model.type}. The effects and the field are given the hyperparameters' mode."
    )
    return Chapter("Estimates", text, [parameters, effects])


def optimiser_path(fit: Fitted) -> Iterator[Chapter]:
    if steps := fit.hyperparameters.steps:
        free, units = fit.hyperparameters.free, fit.hyperparameters.units
        parameters = fit.hyperparameters.model.parameters
        labels = [with_units(*pair) for pair in zip(parameters.names, units, strict=True)]
        figure = draw_path(
            parameters.to_natural(np.array([step.theta for step in steps])),
            labels,
            [step.phase for step in steps],
        )
        left = fit.hyperparameters.mode.decrement
        text = f"{free.sum()} free parameters. The Newton step left is {left:.2g} posterior sd."
        yield Chapter(
            "Optimiser",
            text,
            pictures=[Picture.of(figure, "Where the gradient was evaluated, and how.")],
        )
