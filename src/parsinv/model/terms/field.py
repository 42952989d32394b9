"""The space-time field. `model.precision` has its matrices."""

from dataclasses import dataclass

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.parameters import Parameter, Scales


def _range_from_autocorrelation(scales: Scales) -> float:
    return 4 * scales.step / -np.log(np.clip(scales.autocorrelation, 0.05, 0.99))


RANGE_SPACE = Parameter(
    name="range_space",
    meaning="spatial range",
    symbol="r_s",
    dimension="length",
    power=-1,
    limit=lambda scales: scales.extent / 20,
    limit_in_words="a twentieth of the sites' extent",
    start=lambda scales: scales.extent / 3,
)
RANGE_TIME = Parameter(
    name="range_time",
    meaning="temporal range",
    symbol="r_t",
    dimension="time",
    power=-0.5,
    limit=lambda scales: scales.step,
    limit_in_words="one time step",
    start=_range_from_autocorrelation,
)
SIGMA = Parameter(
    name="sigma",
    meaning="field's marginal sd",
    symbol="sigma",
    dimension="value",
    power=1,
    limit=lambda scales: 3 * scales.sd,
    limit_in_words="3 times the sd of the least-squares residuals",
    start=lambda scales: scales.sd,
)


@dataclass(frozen=True)
class Field:
    """The diffusion-based model `kind`, the digits (α_t, α_s, α_e)."""

    kind: str = "121"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return RANGE_SPACE, RANGE_TIME, SIGMA

    @property
    def derivatives(self) -> Array:
        return np.array([[0.0, 1, 0], [0, 0, 1], [-2, 0, 0]])
