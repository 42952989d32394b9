"""An independent dense implementation of the model, written from its formulas alone."""

from dataclasses import dataclass
from math import gamma

import numpy as np
import xarray as xr
from numpy.linalg import inv, matrix_power, slogdet, solve


def finite_elements(nodes, faces):
    """Lumped mass and stiffness, by the cotangent formula."""
    mass, stiffness = np.zeros((2, len(nodes), len(nodes)))
    points = np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))
    for face in faces:
        for i, j, k in (np.roll(face, turn) for turn in range(3)):
            u, v = points[j] - points[i], points[k] - points[i]
            twice_area = np.linalg.norm(np.cross(u, v))
            mass[i, i] += twice_area / 6
            stiffness[np.ix_([j, k], [j, k])] += (
                u @ v / twice_area / 2 * np.array([[1, -1], [-1, 1]])
            )
    return mass, stiffness


def time_terms(order, count, step):
    first, second = np.diff(np.eye(count), axis=0), np.diff(np.eye(count), 2, axis=0)

    def at_ends(corner):
        block = np.pad(np.array(corner, float), (0, count - len(corner)))
        return block + block[::-1, ::-1]

    if order == 1:
        terms = [np.eye(count) - at_ends([[0.5]]), at_ends([[1]]), first.T @ first]
    else:
        terms = [
            np.eye(count) - at_ends(np.eye(2) / 2),
            at_ends([[1.25, -0.25], [-0.25, 1.25]]),
            2 * first.T @ first + at_ends([[0, 1], [1, -2]]),
            at_ends([[2, -2], [-2, 2]]),
            second.T @ second,
        ]
    return [term * step ** (1 - k) for k, term in enumerate(terms)]


def prior_precision(kind, nodes, faces, count, step, theta):
    a_t, a_s, a_e = map(int, kind)
    alpha = a_e + a_s * (a_t - 0.5)
    g_s = np.sqrt(8 * (alpha - 1)) / np.exp(theta[0])
    g_t = np.exp(theta[1]) * g_s**a_s / np.sqrt(8 * (a_t - 0.5))
    c_s = gamma(alpha - 1) / (gamma(alpha) * 4 * np.pi * g_s ** (2 * alpha - 2))
    if nodes.shape[1] == 3:
        area, k = np.sum(nodes[0] ** 2), np.arange(1_000_000.0)
        c_s = np.sum((2 * k + 1) / (4 * np.pi * area * (g_s**2 + k * (k + 1) / area) ** alpha))
    g_e2 = gamma(a_t - 0.5) / (gamma(a_t) * np.sqrt(4 * np.pi)) * c_s / (g_t * np.exp(2 * theta[2]))
    mass, stiffness = finite_elements(nodes, faces)
    operator = g_s**2 * np.eye(len(nodes)) + solve(mass, stiffness)
    return g_e2 * sum(
        g_t**k * np.kron(term, mass @ matrix_power(operator, round(a_s * (a_t - k / 2) + a_e)))
        for k, term in enumerate(time_terms(a_t, count, step))
    )


def in_space(nodes, faces, points):
    if nodes.shape[1] == 2:
        nodes, points = (np.column_stack([p, np.ones(len(p))]) for p in (nodes, points))
    matrix = np.zeros((len(points), len(nodes)))
    for row, point in zip(matrix, points, strict=True):
        weights = solve(nodes[faces].transpose(0, 2, 1), point)
        best = np.argmax(weights.min(axis=1) / abs(weights.sum(axis=1)))
        row[faces[best]] = weights[best] / weights[best].sum()
    return matrix


def log_prior(theta, limits, probabilities):
    r_s, r_t, sigma, noise = np.exp([theta[0], theta[1], theta[2], -theta[3] / 2])
    rates = -np.log(probabilities) * [limits[0], np.sqrt(limits[1]), 1 / limits[2], 1 / limits[3]]
    scaled = rates * [1 / r_s, 1 / np.sqrt(r_t), sigma, noise]
    return np.sum(np.log(scaled * [1, 0.5, 1, 0.5]) - scaled)


@dataclass
class Dense:
    """y = A u + X β + noise, with the joint posterior of (u, β) as one dense Gaussian."""

    kind: str
    nodes: np.ndarray
    faces: np.ndarray
    knots: np.ndarray
    points: np.ndarray
    times: np.ndarray
    covariates: np.ndarray
    values: np.ndarray
    effect_precision: float

    @classmethod
    def on_mesh_of(cls, folder, kind, knots, *data):
        with xr.open_dataset(folder / "mesh.nc") as mesh:
            nodes = np.column_stack([mesh[f"node_{a}"] for a in "xyz" if f"node_{a}" in mesh])
            return cls(kind, nodes, mesh.face_nodes.values, knots, *data)

    def __post_init__(self):
        self.design = self.rows(self.points, self.times, self.covariates)
        self.size = len(self.nodes) * len(self.knots)

    def rows(self, points, times, covariates):
        hats = np.array([np.interp(times, self.knots, e) for e in np.eye(len(self.knots))]).T
        field = hats[:, :, None] * in_space(self.nodes, self.faces, points)[:, None, :]
        return np.hstack([field.reshape(len(times), -1), covariates])

    def prior(self, theta):
        precision = self.effect_precision * np.eye(self.design.shape[1])
        step = self.knots[1] - self.knots[0]
        precision[: self.size, : self.size] = prior_precision(
            self.kind, self.nodes, self.faces, len(self.knots), step, theta
        )
        return precision

    def posterior(self, theta):
        tau = np.exp(theta[3])
        covariance = inv(self.prior(theta) + tau * self.design.T @ self.design)
        return tau * covariance @ (self.design.T @ self.values), covariance

    def log_likelihood(self, theta):
        """log p(y | θ), from the marginal covariance of y."""
        covariance = self.design @ solve(self.prior(theta), self.design.T)
        covariance += np.exp(-theta[3]) * np.eye(len(covariance))
        return -(slogdet(covariance)[1] + self.values @ solve(covariance, self.values)) / 2


def differences(function, x, step):
    return np.array([function(x + h) - function(x - h) for h in step * np.eye(len(x))]) / (2 * step)
