"""A fit that is set up but not yet made, on which to try what a study asks of it."""

from collections.abc import Sequence
from pathlib import Path

from parsinv.artifacts import mesh, observations, projection
from parsinv.base.arrays import Array
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.likelihoods.base import Likelihood
from parsinv.results.fitted import Fitted
from parsinv.study import Study


class Planned(Fitted):
    """It places targets in the mesh and the period, and has no estimates."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.folder, self.study, self.unknowns, self.presence = folder, study, None, None
        self.data = observations.describe(folder)
        self.domain = mesh.read(folder)
        self.projected = projection.read(folder)
        self.sites = self.domain.frame.to_model(self.data.sites.coordinates)

    @property
    def family(self) -> Likelihood:
        return LIKELIHOODS[self.study.model.family]

    def times(self, cells: Sequence[object] | None, key: str) -> Array:
        """Any time with values can stand for the default ones, which cannot be wrong."""
        return self.surveyed[:1] if cells is None else super().times(cells, key)
