"""A Matérn field of smoothness 1 that is drawn anew at each time.

Q_u = I ⊗ c K C⁻¹ K / σ², with the precision of a lasting surface. Its θ is (log range, log σ).
It keeps a bandwidth of 1, with zeros beside the diagonal, so that it is solved like the others.
"""

import math

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.precision import SpaceTimeModel, spatial_variance


class IndependentModel(SpaceTimeModel):
    @property
    def bandwidth(self) -> int:
        return 1

    @property
    def reach(self) -> int:
        return 2

    @property
    def _alpha(self) -> int:
        return 2

    def _in_time(self, theta: Array) -> Array:
        """For Q_u and its derivative by θ_0. Its derivative by θ_1 is -2 Q_u."""
        kappa = self.gamma_s(theta)
        variance, slope = spatial_variance(kappa, self._alpha, self.mesh.radius)
        by_order = np.array([[0, 0, 1], [0, -4 * kappa**2, -slope]])
        time = np.zeros((2, 3, self.steps, 3))
        time[..., 1] = variance / math.exp(2 * theta[1]) * by_order[..., None]
        return time
