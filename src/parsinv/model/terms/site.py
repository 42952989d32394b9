"""An independent effect for each site."""

from typing import TYPE_CHECKING

import numpy as np

from parsinv.base.arrays import Array
from parsinv.model.parameters import Parameter
from parsinv.model.terms.lasting import Lasting, Prior

if TYPE_CHECKING:
    from parsinv.model.meshes.mesh import Mesh


class Site(Lasting):
    kind = "site"
    on_sites = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.sd,)

    @property
    def derivatives(self) -> Array:
        return np.array([[-2.0]])

    def prior(self, theta: Array, mesh: "Mesh", sites: int) -> Prior:
        import scipy.sparse as sp

        root = sp.eye_array(sites, format="csr") / np.exp(theta[0])
        return Prior((root @ root,), np.array([float(sites)]), root, -2 * sites * theta[0])
