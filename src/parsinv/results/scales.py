"""What is predicted of a fit, and what it is called on the response's scale and on the link's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parsinv.artifacts.predictions import QUANTITIES, Variables
from parsinv.base.arrays import Array
from parsinv.data.design.factors import Factor, indicators
from parsinv.model.likelihoods.base import Likelihood
from parsinv.posterior.predictive import Predictive
from parsinv.study.results import Levels


@dataclass(frozen=True)
class Scale:
    """Of the data's values `name`, where the column `per` of exposures or trials is taken as 1.

    `note` follows the name, and says how other covariates are treated.
    """

    family: Likelihood
    name: str
    own_units: str
    per: str | None = None
    note: str = ""

    @property
    def linked(self) -> bool:
        return not self.family.link.identity

    @property
    def label(self) -> str:
        per = " per trial" if self.family.sized_by == "trials" else f" per unit of {self.per}"
        return self.name + per * bool(self.per) + self.note

    @property
    def units(self) -> str:
        """Those of an exposure are unknown."""
        return "" if self.per else self.own_units

    @property
    def link_label(self) -> str:
        return self.family.link.prefix + self.label

    @property
    def part(self) -> str:
        """What follows the name of a field or a term, if that is only the amount's."""
        return ", where present" * self.family.hurdle

    @property
    def own_link_label(self) -> str:
        """Of the fit's own linear predictor."""
        return self.link_label + self.part

    @property
    def link_units(self) -> str:
        return "" if self.linked else self.units

    @property
    def link_axis(self) -> str:
        """What stands in place of the link's units in a figure or a table."""
        return f"{self.family.link.name} scale" if self.linked else self.units

    def layout(self, levels: Levels, sized: bool = False) -> Variables:
        """`sized` targets bring their own exposure or trials."""
        label, units = (self.name, self.own_units) if sized else (self.label, self.units)
        return Variables(self.family, levels, label, units, self.link_label)


def held_at(columns: list[str], factors: Mapping[str, Factor]) -> str:
    """The note of a surface that has no values for these covariates."""
    own = {name: factor for name, factor in factors.items() if name in columns}
    others = [name for name in columns if name not in ("elevation", *own)]
    notes = ["reduced to sea level"] * ("elevation" in columns)
    notes += [f"at the mean of {', '.join(others)}"] * bool(others)
    notes += [f"at {indicators(name, factor)[0]}" for name, factor in own.items()]
    return ", ".join(["", *notes])


def quantities(found: Predictive, levels: Levels) -> dict[str, Array]:
    """The variables of a `Variables`, but for the mode."""
    results = {name: getattr(found, name) for name in QUANTITIES}
    if not found.family.link.identity:
        results["link_sd"] = found.link_sd
    if found.family.atom:
        results["chance"] = found.observation_exceedance(0)
    for name, at, values in (
        ("expected_quantile", found.quantile, levels.quantiles),
        ("observation_quantile", found.observation_quantile, levels.quantiles),
        ("expected_exceedance", found.exceedance, levels.thresholds),
        ("observation_exceedance", found.observation_exceedance, levels.thresholds),
    ):
        if values:
            results[name] = np.array([at(value) for value in values])
    return results
