"""A dense model of any terms, each written from its definition alone.

A term is a pair of functions: from a table to its columns, and from the hyperparameters by name to
its precision.
"""

import numpy as np
from helpers import load
from laplace_reference import DenseLaplace
from lasting_reference import matern_precision
from reference import in_space, prior_precision
from scipy.linalg import block_diag

EFFECT_PRECISION = 0.05


def fixed(columns):
    """`columns` gives a list of them, and the table may be asked for how many."""
    return lambda table: np.column_stack(columns(table)), lambda _: EFFECT_PRECISION


def independent(columns, sd):
    return columns, lambda values: values[sd] ** -2


def levels(table, column, by=None):
    known = np.unique(table[column])
    return lambda t: (t[column].to_numpy()[:, None] == known) * (t[[by]].to_numpy() if by else 1)


def _whitened(functions, x, low, high, lines):
    """Columns with independent coefficients, for the penalty on these functions' curvature. They
    have no part in `lines` over the values x, and the mean square 1.
    """
    grid, step = np.linspace(low, high, 4001, retstep=True)
    middle = grid[:-1] + step / 2
    curvature = functions(middle + step / 2) - 2 * functions(middle) + functions(middle - step / 2)
    values, vectors = np.linalg.eigh(curvature.T @ curvature)
    root = vectors / np.sqrt(values)
    shares = np.linalg.lstsq(lines(x), functions(x) @ root)[0]

    def columns(at):
        return functions(at) @ root - lines(at) @ shares

    size = np.sqrt(np.mean(np.sum(columns(x) ** 2, axis=1)))
    return lambda at: columns(at) / size


def spline(x, size):
    """From truncated powers, and straight beyond the ends."""
    knots, low, high = np.quantile(np.unique(x), np.linspace(0, 1, size - 2))[:-1], x.min(), x.max()

    def functions(at):
        inner = at.clip(low, high)[:, None]
        past, beyond = (inner - knots).clip(0), at[:, None] - inner
        return np.hstack([past[:, :1] * (past[:, :1] + 2 * beyond), past**2 * (past + 3 * beyond)])

    return _whitened(functions, x, low, high, lambda at: np.vander(at, 2))


def cyclic_spline(x, size, period):
    """From the cardinal B-spline, of which the last copy follows from the others."""

    def functions(at):
        gap = abs((at[:, None] / period * size - np.arange(size - 1) + size / 2) % size - size / 2)
        return (2 - gap).clip(0) ** 3 - 4 * (1 - gap).clip(0) ** 3

    return _whitened(functions, x, 0, period, lambda at: np.vander(at, 1))


def hats(knots, times):
    return np.array([np.interp(times, knots, unit) for unit in np.eye(len(knots))]).T


def walk(table, knots, by, sd):
    """Brownian motion from the first knot, less its mean over the data."""
    mean = hats(knots, table.time)[:, 1:].mean(axis=0)
    inverse = np.linalg.inv(np.minimum.outer(knots[1:], knots[1:]) - knots[0])
    return (
        lambda t: (hats(knots, t.time)[:, 1:] - mean) * t[[by]].to_numpy(),
        lambda values: inverse / values[sd] ** 2,
    )


def autoregression(knots, stem):
    lags = abs(np.subtract.outer(*[np.arange(len(knots))] * 2))
    return (
        lambda t: hats(knots, t.time),
        lambda v: np.linalg.inv(v[f"{stem}_sd"] ** 2 * v[f"{stem}_correlation"] ** lags),
    )


def mesh_of(folder):
    mesh = load(folder, "mesh")
    return np.column_stack([mesh.node_x, mesh.node_y]), mesh.face_nodes.values


def _isotropic(nodes, values):
    """The nodes in the coordinates in which the ellipse of the ranges is a circle."""
    first, second = (np.log(values.get(f"anisotropy_{n}", 1)) for n in ("x", "diagonal"))
    angle, stretch = np.arctan2(second, first) / 2, np.exp(np.hypot(first, second) / 2)
    along, across = [np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]
    return np.column_stack([nodes @ along / stretch, nodes @ across * stretch])


def surface(mesh, stem="surface"):
    nodes, faces = mesh
    return (
        lambda t: in_space(nodes, faces, t[["x", "y"]].to_numpy()),
        lambda v: matern_precision(
            _isotropic(nodes, v), faces, v[f"{stem}_sd"], v[f"{stem}_range"]
        ),
    )


def field(mesh, knots, kind):
    nodes, faces = mesh

    def columns(t):
        both = hats(knots, t.time)[:, :, None] * surface(mesh)[0](t)[:, None]
        return both.reshape(len(t), -1)

    def precision(v):
        if kind == "independent":
            one = matern_precision(_isotropic(nodes, v), faces, v["sigma"], v["range_space"])
            return np.kron(np.eye(len(knots)), one)
        theta = np.log([v[name] for name in ("range_space", "range_time", "sigma")])
        return prior_precision(kind, _isotropic(nodes, v), faces, len(knots), 1.0, theta)

    return columns, precision


class DenseTerms(DenseLaplace):
    def __init__(self, table, family, terms, offset=lambda table: 0.0):
        self.name, self.terms, self.offset = family, terms, offset
        self.design, self.y, self.size = self.rows(table), table.value.values, np.ones(len(table))
        self.sizes, self._offset = [term[0](table).shape[1] for term in terms], offset(table)

    def rows(self, table):
        return np.hstack([columns(table) for columns, _ in self.terms])

    def prior(self, values):
        blocks = (precision(values) for _, precision in self.terms)
        return block_diag(*(np.dot(x, np.eye(n)) for x, n in zip(blocks, self.sizes, strict=True)))

    def derivatives(self, eta, values, sd=None):
        if sd is not None:
            return super().derivatives(eta, values, sd)
        if self.name != "gaussian":
            return super().derivatives(eta + self._offset, values)
        tau, left = values["noise_sd"] ** -2, self.y - eta - self._offset
        fit = (np.log(tau / 2 / np.pi) - tau * left**2) / 2
        return np.array([fit, tau * left, np.full(len(eta), tau)])
