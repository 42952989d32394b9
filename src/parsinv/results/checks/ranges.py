"""The verdict's checks of each range against the mesh, the domain and the period."""

from collections.abc import Iterator

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import note
from parsinv.base.units import pretty_units
from parsinv.data.clock import is_dated
from parsinv.data.design.components import years_of
from parsinv.model.meshes.meshing import MAX_NODES
from parsinv.model.terms import climate
from parsinv.results.checks import findings
from parsinv.results.fitted import Fitted
from parsinv.results.samples import revisited

Faults = Iterator[tuple[str, bool]]
"""What is wrong with a range, and whether that may spoil predictions."""

_EDGES_PER_RANGE = 2.0  # Linear elements cannot follow a field that turns within fewer.
_PRACTICAL_NODES = 4000  # With a space-time field: the finest mesh on which a year was benchmarked.
_LONGER_TAIL = {
    "tweedie": "delta_lognormal",
    "delta_gamma": "delta_lognormal",
    "gamma": "lognormal",
    "poisson": "negative_binomial",
}


def ranges(fit: Fitted) -> Iterator[str]:
    """A lasting surface is seen only once, so its range is known roughly, and a long one merely
    makes it a spline. It counts as too long only if its whole interval is.
    """
    found, checks = fit.hyperparameters, {"length": _length, "time": _duration}
    least, explained = found.estimate, findings.explained(found)
    for term in found.model.lasting:
        own = np.setdiff1d(found.model.places(term), found.model.places(found.model.field))
        least[own] = found.interval[0, own]
    for i, parameter in enumerate(found.model.parameters):
        if (check := checks.get(parameter.dimension)) and parameter.name not in explained:
            value, units = found.estimate[i], found.units[i]
            for fault, harms in check(fit, parameter.name, value, least[i], units):
                text = f"The {parameter.meaning}, {_amount(value, units)}, is too {fault}"
                yield note(text, unless=harms)


def _amount(value: float, units: str) -> str:
    return (
        f"{f'{value:,.0f}' if 100 <= value < 1e9 else f'{value:.3g}'} {pretty_units(units)}".strip()
    )


def _length(fit: Fitted, name: str, value: float, least: float, units: str) -> Faults:
    """What the mesh misses of a surface beside a field goes to the site effects or the noise, and
    so into the intervals. A lognormal's totals hold still even where the mesh misses the field.
    """
    edge, extent = fit.domain.max_edge, fit.projected.sites.extent(fit.domain.mesh)
    if value < _EDGES_PER_RANGE * edge:
        main = name == "range_space" or not fit.has_field
        yield (
            f"short for the mesh, whose edges reach {_amount(edge, units)}. {_finer(fit, value)}",
            main and not fit.family.name.endswith("lognormal"),
        )
    if least > extent:
        yield (
            f"long for the domain, which spans {_amount(extent, units)}. The data hardly tell it "
            "from the sd that goes with it, so trust predictions near the sites rather than these "
            f"two numbers{_or_fix(fit, name)}.",
            False,
        )


def _or_fix(fit: Fitted, name: str) -> str:
    return "" if name in fit.study.model.fixed.given() else f", or set model.fixed.{name}"


def _finer(fit: Fitted, reach: float) -> str:
    """Where no site recurs, a finer mesh lets the field take up more of the rows' own scatter, so
    the range only shrinks with it. A family with a longer tail ends that.
    """
    if (other := _LONGER_TAIL.get(fit.family.name)) and not revisited(fit):
        return (
            "The field may be taking up the scatter between rows, and then totals grow on a finer "
            f"mesh. See with `parsinv meshes`. If they do, try model.family {other}."
        )
    if not (edge := _practical_edge(fit, reach)):
        return (
            "A mesh that fine is not practical here, so the maps lack that detail. A smaller "
            "region, or covariates that explain it, would show it."
        )
    lower = f"mesh.max_edge to about {float(f'{edge:.2g}'):g}"
    if fit.family.link.identity:
        return f"Lower {lower}."
    return f"See with `parsinv meshes` whether the results move, and if so lower {lower}."


def _practical_edge(fit: Fitted, reach: float) -> float | None:
    """A quarter of the range, or else the finest that can be fitted, if that is fine enough."""
    most = _PRACTICAL_NODES if fit.has_field else MAX_NODES / 2  # The margin takes the rest.
    finest = fit.domain.max_edge * np.sqrt(len(fit.domain.mesh.nodes) / most)
    return max(reach / 4, finest) if finest <= reach / _EDGES_PER_RANGE else None


def _duration(fit: Fitted, name: str, value: float, least: float, units: str) -> Faults:
    step, period = fit.projected.time_mesh.step, float(np.ptp(fit.projected.times))
    if value < step:
        closer = bool(np.diff(fit.projected.times).min() < step * (1 - 1e-6))
        fix = "The data are no closer in time, so try model.type independent."
        fix = "Lower mesh.time_step." if closer else fix
        yield f"short for the time step, {_amount(step, units)}. {fix}", closer
    if least > period:
        terms = _missing_terms(fit)
        separable = fit.study.model.type in ("102", "independent")
        other = (
            "add what explains them to model.covariates" if separable else 'try model.type "102"'
        )
        yield (
            f"long for the period, {_amount(period, units)}. Lasting differences between places "
            f"are being taken for slow change: {terms or other}{_or_fix(fit, name)}.",
            bool(terms) or not separable,
        )


def _missing_terms(fit: Fitted) -> str:
    """The first thing to try when the field's ranges run off."""
    terms = fit.projected.terms
    if fit.study.data.source == "ghcn" and not terms:
        return f"set model.terms to {climate.NAME}"
    useful = ["site"] * revisited(fit) + ["surface"]
    if years_of(fit.projected.times, fit.data.clock) > 0.8 and _all_year(fit.data.times):
        useful.append("surface:annual")
    missing = [term for term in useful if term not in terms]
    return f"add {' and '.join(missing)} to model.terms" * bool(missing)


def _all_year(times: Array) -> bool:
    """A survey that returns in one season cannot show an annual cycle."""
    return is_dated(times) and len(np.unique(times.astype("datetime64[M]").astype(int) % 12)) > 3
