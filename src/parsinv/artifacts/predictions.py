"""The names, labels and axes that all files of predictions share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Dataset
from parsinv.model.likelihoods.base import Likelihood
from parsinv.study.results import Levels

QUANTITIES = {
    "mean": "posterior mean of",
    "sd": "posterior sd of the noise-free",
    "observation_sd": "sd of a new observation of",
}
_ON_LINK = {"link_mean": "Laplace mode of", "link_sd": "posterior sd of"}
_QUANTILES = {
    "expected_quantile": "posterior quantile of the noise-free",
    "observation_quantile": "quantile of a new observation of",
}
_EXCEEDANCES = {
    "expected_exceedance": "probability above the threshold of the noise-free",
    "observation_exceedance": "probability above the threshold of a new observation of",
}


@dataclass(frozen=True)
class Variables:
    """What is predicted of the value called `label`. `link_label` names its linear predictor."""

    family: Likelihood
    levels: Levels
    label: str
    units: str
    link_label: str

    @property
    def described(self) -> dict[str, tuple[tuple[str, ...], dict[str, str]]]:
        """Each one's axes before those of the targets, and its attributes."""
        chance = {"chance": "probability above zero of a new observation of"}
        groups: list[tuple[object, dict[str, str], tuple[str, ...], str, str]] = [
            (True, QUANTITIES, (), self.label, self.units),
            (not self.family.link.identity, _ON_LINK, (), f"the {self.link_label}", ""),
            (self.family.atom, chance, (), self.label, "1"),
            (self.levels.quantiles, _QUANTILES, ("quantile",), self.label, self.units),
            (self.levels.thresholds, _EXCEEDANCES, ("threshold",), self.label, "1"),
        ]
        return {
            name: (axes, attributes(f"{words} {label}", units))
            for wanted, names, axes, label, units in groups
            for name, words in names.items()
            if wanted
        }

    @property
    def axes(self) -> dict[str, tuple[Any, ...]]:
        """As xarray takes them."""
        every = {
            "quantile": (self.levels.quantiles, attributes("probability of the quantile", "1")),
            "threshold": (self.levels.thresholds, attributes("threshold", self.units)),
        }
        return {name: (name, np.array(x), about) for name, (x, about) in every.items() if x}

    def declare(self, file: Dataset, sizes: dict[str, int], **shared: Any) -> None:
        """Write the axes, and declare the variables for targets of these `sizes`."""
        for name, (_, values, about) in self.axes.items():
            netcdf.put(file, name, name, values, **about)
        for name, (axes, about) in self.described.items():
            own = {axis: file.dimensions[axis].size for axis in axes}
            netcdf.declare(file, name, own | sizes, **shared, **about)


def attributes(long_name: str, units: str | None) -> dict[str, str]:
    return {"long_name": long_name} | ({"units": units} if units else {})
