"""Each station's values, predicted from all other stations at a fixed θ, from a single fit.

With the noise covariance N, and a station's residuals r and posterior covariance H of its signal,
its errors when left out are N (N - H)⁻¹ r, with the covariance N (N - H)⁻¹ N.
"""

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from parsinv.backends.factored.design import read_design
from parsinv.backends.factored.prior import WholePrior
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.inference.cost import Shape
from parsinv.linalg.operators.dissection import Cholesky, Dissection
from parsinv.linalg.operators.kronecker import band_to_sparse
from parsinv.linalg.selected.groups import within_groups


def affordable(shape: Shape, counts: Array, memory: float) -> bool:
    """For stations with these `counts` of values, all at knots."""
    unknowns, rest = shape.nodes * shape.steps, shape.lasting + shape.effects
    numbers = unknowns * (4 * shape.bandwidth * shape.nodes + 2 * rest) + 2 * shape.rows * rest
    return bool(not shape.between and 8 * (numbers + np.sum(counts**2.0)) < memory)


def stations_out(source: Source, theta: Array) -> tuple[Array, Array]:
    """The mean and the variance of each Gaussian value, without its station's values."""
    design, tau = read_design(source), source.model.noise_precision(theta)
    prior, size = WholePrior(source, source.field.laplacian_modes(), theta), source.field.steps
    nodes, y = source.mesh.nodes, design.responses.value
    on_field, on_rest = design.matrix[:, : size * len(nodes)], design.matrix[:, size * len(nodes) :]
    terms = zip(prior.field[0].time, prior.field[0].space, strict=True)
    parts = (sp.kron(band_to_sparse(band), space, "csr") for band, space in terms if band.any())
    matrix = sum(parts, sp.csr_array(tau * on_field.T @ on_field))
    dissection = Dissection(matrix, np.tile(nodes, (size, 1)), source.field.bandwidth * len(nodes))
    factor = Cholesky(dissection, matrix)
    # What the field leaves of the other unknowns' columns, and of the values.
    left = np.c_[on_rest.toarray(), y]
    left -= on_field @ factor.solve(tau * (on_field.T @ left).T).T
    schur = tau * on_rest.T @ left
    root = scipy.linalg.cholesky(prior.rest.toarray() + schur[:, :-1], lower=True)
    white = scipy.linalg.solve_triangular(root, np.c_[left[:, :-1].T, schur[:, -1]], lower=True)
    residuals = left[:, -1] - white[:, -1] @ white[:, :-1]
    (mean, variance), group = np.empty((2, len(y))), np.unique_inverse(design.site).inverse_indices
    for number, given in enumerate(within_groups(dissection, factor, on_field, group)):
        own = np.flatnonzero(group == number)
        inverse = np.linalg.inv(np.eye(len(own)) - tau * (given + white[:, own].T @ white[:, own]))
        mean[own], variance[own] = y[own] - inverse @ residuals[own], inverse.diagonal() / tau
    return mean, variance
