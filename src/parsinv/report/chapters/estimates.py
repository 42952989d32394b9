"""The report's chapters on the hyperparameters and the effects."""

from collections.abc import Iterator

import numpy as np

from parsinv.artifacts import netcdf, posterior
from parsinv.artifacts.hyperparameters import Z_95
from parsinv.artifacts.netcdf import get
from parsinv.base.units import pretty_units
from parsinv.data.design.covariates import OF_TIME
from parsinv.data.design.factors import indicator_index
from parsinv.model.products import factors_of
from parsinv.report.figures.diagnostics import draw_path
from parsinv.report.figures.style import number, with_units
from parsinv.report.page.render import Chapter, Picture
from parsinv.results.fitted import Fitted
from parsinv.study import Study

HEADING = "Estimates"
_SHOWN_EFFECTS = 5  # So that the terminal's summary fits a screen.


def signal_units(fit: Fitted) -> str:
    """Those of the field, the effects and the lasting terms."""
    link = fit.family.link
    return pretty_units(fit.data.units) if link.identity else f"{link.name} units"


def _parameter_units(fit: Fitted, dimension: str, stored: str) -> str:
    if dimension == "value" and not fit.family.link.identity:
        return f"{signal_units(fit)} {stored}".strip()
    return pretty_units(stored) or ("–" if dimension == "shape" else "the data's")


def _effect_units(study: Study, fit: Fitted, name: str) -> str:
    """The signal's units, per those of each factor. The cycles and `coast` have none."""
    units = signal_units(fit)
    columns = fit.projected.effects.columns
    leveled = set(factors_of(name)) <= indicator_index(fit.data.factors).keys()
    if study.model.standardize and name != "intercept" and not leveled:
        return f"{units} per sd"
    known = dict.fromkeys(["northing", "easting"], fit.domain.frame.unit or "unit")
    known |= {"time": fit.data.clock.unit.removesuffix("s") or "unit"}
    known |= dict.fromkeys(["intercept", "coast", *OF_TIME[1:]], "")
    known |= dict.fromkeys([*columns, *fit.projected.effects.transforms.sources], "unit")
    if study.data.source == "ghcn":
        known["elevation"] = "m"
    return " per ".join([units, *filter(None, map(known.get, factors_of(name, columns)))])


def estimates(study: Study, fit: Fitted) -> Chapter:
    found = fit.hyperparameters
    parameters = [["Hyperparameter", "Mode", "95% interval", "Units"]]
    for i, parameter in enumerate(found.model.parameters):
        interval = " to ".join(map(number, found.interval[:, i])) if found.free[i] else "fixed"
        interval = "at its bound" if found.mode.bound[i] else interval
        parameters.append(
            [
                parameter.name,
                number(found.estimate[i]),
                interval,
                _parameter_units(fit, parameter.dimension, found.units[i]),
            ]
        )
    for one in found.derived:
        interval, units = f"{number(one.lower)} to {number(one.upper)}", one.units or "the data's"
        parameters.append([one.name, number(one.estimate), interval, pretty_units(units)])
    effects = [["Effect", "Mean", "95% interval", "Units"]]
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        listed = fit.projected.effects.listed
        for name, mean, sd in zip(
            *(get(file, f"effect{part}")[listed] for part in ("", "_mean", "_sd")), strict=True
        ):
            effects.append(
                [
                    name,
                    number(mean),
                    f"{number(mean - Z_95 * sd)} to {number(mean + Z_95 * sd)}",
                    _effect_units(study, fit, name),
                ]
            )
    terms = f", with the lasting terms {', '.join(fit.projected.terms)}" * bool(fit.projected.terms)
    integrated = fit.study.inference.hyperparameters == "integrate"
    given = (
        "include the hyperparameters' uncertainty"
        if integrated
        else "are given the hyperparameters' mode"
    )
    kind = f"Model {study.model.type}" if fit.has_field else "No space-time field"
    text = f"{kind}{terms}. The effects and the field {given}.{_family(fit)}"
    if found.derived:
        text += " The angle is that of the major ranges, anticlockwise from x or east."
    if found.log_evidence is not None:
        text += f" The log evidence is {found.log_evidence:,.1f}."
    head, first = ["Random effect", *effects[0][1:]], 1 + fit.projected.effects.fixed
    random = [[head, *effects[first:]]] if effects[first:] else []
    return Chapter(HEADING, text, [parameters, effects[:first], *random])


def as_text(chapter: Chapter) -> str:
    """Its tables for a terminal, which has room for only the first few effects."""
    parameters, effects = chapter.tables[:2]
    hidden = len(effects) - 1 - _SHOWN_EFFECTS
    rows = [*parameters, *(effects[: 1 + _SHOWN_EFFECTS] if hidden > 1 else effects)]
    first, second, third = (max(len(row[i]) for row in rows) for i in range(3))
    lines = [f"{a:<{first}}  {b:>{second}}  {c:<{third}}  {d}".rstrip() for a, b, c, d in rows]
    lines.insert(len(parameters), "")
    return "\n".join(lines + [f"and {hidden} more in the report"] * (hidden > 1))


def _family(fit: Fitted) -> str:
    if (terms := fit.projected.noise) and (levels := fit.hyperparameters.noise):
        low, high = np.sqrt(np.quantile(levels.sites[terms.counts > 0], [0.05, 0.95]))
        return (
            f" The noise varies by {', '.join(terms.terms)}: nine sites in ten have {low:.2g} to "
            f"{high:.2g} times noise_sd. At a new place, errors follow Student's t with "
            f"{fit.calibration.new.dof:.2g} degrees of freedom."
        )
    if fit.hyperparameters.model.gaussian:
        return ""
    family, size = fit.family, fit.study.size_column
    per = f" per unit of {size}" if size else ""
    effects = family.link.effects.format(per=per)
    return f" The family is {family.name}, fitted by the Laplace approximation. {effects}".rstrip()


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
