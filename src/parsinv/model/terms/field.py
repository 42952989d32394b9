"""The space-time field. `model.precision` has its matrices."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model import anisotropy
from parsinv.model.parameters import Default, Parameter, Scales

if TYPE_CHECKING:
    from parsinv.model.meshes.mesh import Mesh
    from parsinv.model.precision import SpaceTimeModel

INDEPENDENT, NONE = "independent", "none"


def _range_from_autocorrelation(scales: Scales) -> float:
    return 4 * scales.step / -np.log(np.clip(scales.autocorrelation, 0.05, 0.99))


RANGE_SPACE = Parameter(
    name="range_space",
    meaning="spatial range",
    symbol="r_s",
    dimension="length",
    power=-1,
    limit=Default(1 / 20, "extent"),
    limit_in_words="a twentieth of the sites' extent",
    start=Default(1 / 3, "extent"),
)
RANGE_TIME = Parameter(
    name="range_time",
    meaning="temporal range",
    symbol="r_t",
    dimension="time",
    power=-0.5,
    limit=Default(1, "step"),
    limit_in_words="one time step",
    start=_range_from_autocorrelation,
)
SIGMA = Parameter(
    name="sigma",
    meaning="field's marginal sd",
    symbol="sigma",
    dimension="value",
    power=1,
    limit=Default(3, "sd"),
    limit_in_words="3 times the sd of the least-squares residuals",
    start=Default(1, "sd"),
)


@dataclass(frozen=True)
class Field:
    """The diffusion-based model `kind`, the digits (α_t, α_s, α_e); or one drawn anew each time;
    or none.
    """

    kind: str = "121"
    anisotropic: bool = False

    @property
    def absent(self) -> bool:
        return self.kind == NONE

    @property
    def independent(self) -> bool:
        return self.kind == INDEPENDENT

    @property
    def bandwidth(self) -> int:
        """The lags that its precision stores."""
        return 1 if self.independent or self.absent else int(self.kind[0])

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.absent:
            return ()
        own = (RANGE_SPACE, SIGMA) if self.independent else (RANGE_SPACE, RANGE_TIME, SIGMA)
        return own + anisotropy.PARAMETERS * self.anisotropic

    @property
    def derivatives(self) -> Array:
        if self.absent:
            return np.zeros((0, 0))
        own = [[0.0, 1], [-2, 0]] if self.independent else [[0.0, 1, 0], [0, 0, 1], [-2, 0, 0]]
        return anisotropy.beside(np.array(own), self.anisotropic)

    def on(self, mesh: "Mesh", steps: int, step: float) -> "SpaceTimeModel":
        """Its matrices, on `steps` knots `step` apart."""
        from parsinv.model.independent import IndependentModel
        from parsinv.model.precision import SpaceTimeModel

        assert not self.absent
        form = IndependentModel if self.independent else SpaceTimeModel
        return form(self.kind, mesh, steps, step, self.anisotropic)
