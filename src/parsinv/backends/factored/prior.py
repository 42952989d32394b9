"""The prior of all unknowns at one θ."""

import numpy as np
import scipy.sparse as sp

from parsinv.backends.source import Source
from parsinv.base.arrays import Array, Sparse
from parsinv.linalg.operators.kronecker import KroneckerSum
from parsinv.linalg.operators.spectral import Modes
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows


class WholePrior:
    """Its operators are `field` and then those `on_rest`, as the model lists them, and `traces`
    are theirs against its covariance. `rest` is the precision of all but the field.
    """

    def __init__(self, source: Source, laplacian: Modes | None, theta: Array) -> None:
        """The field's `laplacian` may be given if it does not depend on θ."""
        self._rows = Rows.even(Team(), source.field_steps)
        self._shape = 1, source.field_steps, len(source.mesh.nodes)
        self._split = source.field_steps * len(source.mesh.nodes)
        self.field: tuple[KroneckerSum, ...] = ()
        self.traces, self.log_determinant = np.zeros(0), 0.0
        if source.field_steps:
            field, own = source.field, source.model.share(source.model.field, theta)
            self.field = field.operators(own)
            self.modal = field.diagonalised(
                self._rows, laplacian or field.laplacian_modes(own), own
            )
            self.traces = np.r_[self._split, [self.modal.trace(d) for d in self.field[1:]]]
            # The modes are orthonormal in the mass matrix.
            in_mass = field.steps * np.log(source.mesh.mass).sum()
            self.log_determinant = self.modal.log_determinant() + in_mass

        self.effects = effects = source.effect_prior(theta)
        self.log_determinant += np.linalg.slogdet(effects.precision)[1]
        self.lasting, precision = list[Sparse](), sp.csr_array((0, 0))
        if source.unknowns:
            prior = source.unknowns.prior(theta)
            self.solve_lasting, precision = prior.solve, prior.root @ prior.root.T
            self.lasting, self.traces = list(prior.operators), np.r_[self.traces, prior.traces]
            self.log_determinant += prior.log_determinant
        self.traces = np.r_[self.traces, effects.traces]
        self.rest = sp.block_diag([precision, sp.csr_array(effects.precision)], "csr")
        on_lasting, on_effects = (sp.csr_array(m.shape) for m in (precision, effects.precision))
        self.on_rest = [sp.block_diag([d, on_effects], "csr") for d in self.lasting]
        self.on_rest += [sp.block_diag([on_lasting, d], "csr") for d in effects.operators]

    def _on_field(self, operator: KroneckerSum, x: Array) -> Array:
        return operator.apply(self._rows, x[: self._split].reshape(self._shape)).ravel()

    def pull(self, x: Array) -> Array:
        """The precision times x."""
        on_field = (self._on_field(precision, x) for precision in self.field[:1])
        return np.concatenate([*on_field, self.rest @ x[self._split :]])

    def images(self, x: Array) -> Array:
        """D x for each operator."""
        images = np.zeros((len(self.traces), len(x)))
        for image, d in zip(images, self.field, strict=False):
            image[: self._split] = self._on_field(d, x)
        for image, d in zip(images[len(self.field) :], self.on_rest, strict=True):
            image[self._split :] = d @ x[self._split :]
        return images

    def solve(self, images: Array) -> Array:
        """The covariance times a stack of vectors, leaving out the effects."""
        solved = np.zeros(images.shape)
        if self.field:
            on_field = self.modal.solve(images[:, : self._split].reshape(-1, *self._shape[1:]))
            solved[:, : self._split] = on_field.reshape(len(images), -1)
        if self.lasting:
            own = slice(self._split, -len(self.effects.precision))
            solved[:, own] = self.solve_lasting(images[:, own])
        return solved
