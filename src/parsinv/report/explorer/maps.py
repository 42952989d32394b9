"""The explorer's maps, in a form from which the page rebuilds any pixel at any time.

A map for each time would be too large. But the field and its covariance given the effects are
small on the mesh. What is left of a prediction, such as the terrain times an annual cycle, is a
blend of its images at a few key times. The blend is found at some pixels and checked at others.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from parsinv.artifacts import netcdf, posterior
from parsinv.base.arrays import Array
from parsinv.data.clock import describe
from parsinv.posterior.hurdle_predictive import HurdlePredictive
from parsinv.posterior.prediction import evened
from parsinv.posterior.predictive import Predictive
from parsinv.posterior.root_predictive import RootPredictive
from parsinv.report.explorer.packing import decimal_step, pack
from parsinv.report.mapper import Surface
from parsinv.results.fitted import Fitted
from parsinv.results.variation import variation

_FITTED_PIXELS, _CHECKED_PIXELS = 150, 50  # Each costs an exact prediction.
_MOST_KEYS = {"mean": 12, "variance": 14, "site": 6, "scale": 8}
KEY_TIMES = _MOST_KEYS["mean"]
"""No blend follows a raster that changes in time, or a hurdle model's second field, so only this
many maps of those can be shown.
"""

_TOLERANCE = {"mean": 0.002, "variance": 0.01, "site": 0.002, "scale": 0.002}
"""Of what the key times leave unexplained, in units of a small posterior sd or its square.
The `scale` is the logarithm of what `model.noise` multiplies an sd by.
"""

_WEIGHT_STEP = 1 / 2048  # Finer than a colour scale can show.
_TABLE = 200, 48  # Means by sds: the error of a look-up against its size.


def key_times(values: Array, tolerance: float, most: int) -> list[int]:
    """Rows of (time, pixel) that span the others, each the furthest from those before it."""
    left, keys = values.copy(), list[int]()
    while len(keys) < most:
        squares = (left**2).mean(axis=1)
        if squares[key := int(squares.argmax())] <= tolerance**2:
            break
        keys.append(key)
        left -= np.outer(left @ left[key], left[key] / (left[key] @ left[key]))
    return keys


class Frames:
    """The maps of a fit at some `pixels` of a surface, all of which are inside the mesh."""

    def __init__(self, fit: Fitted, surface: Surface, pixels: Array) -> None:
        self._fit, self._places = fit, fit.place(surface.coordinates[pixels])
        self.scale, every = surface.scale, len(surface.coordinates)
        self._columns = {n: np.broadcast_to(x, every)[pixels] for n, x in surface.columns.items()}
        mesh = fit.domain.mesh
        faces, self._face = np.unique(self._places.faces, return_inverse=True)
        slots = np.hstack([mesh.faces[faces], len(mesh.nodes) + mesh.face_edges[faces]])
        self._pairs, self._slots = np.unique(slots, return_inverse=True)
        self._nodes = self._pairs[self._pairs < len(mesh.nodes)]

    @property
    def bytes_per_time(self) -> float:
        """A guess at the packed size."""
        return 1.5 * len(self._nodes) + 0.3 * len(self._pairs) + 60

    def packed(self, times: Array) -> dict[str, Any]:
        """With the largest `errors` of the link's mean and, as a share, of its sd. They
        allow for the rounding.
        """
        field, covariance = self._on_mesh(times)
        every = np.arange(len(self._face))
        probes = np.random.default_rng(0).permutation(every)[: _FITTED_PIXELS + _CHECKED_PIXELS]
        found, rest = self._rest(times, field, covariance, probes)
        sd = found.link_sd.reshape(len(times), -1)
        small = float(np.nanquantile(sd, 0.05))
        units = {"mean": small, "variance": small**2, "site": small**2, "scale": 1.0}
        if not self.scale.linked:
            del rest["site"]
        if not self._fit.noise_terms:
            del rest["scale"]
        keys = {
            name: key_times(x[:, :_FITTED_PIXELS], _TOLERANCE[name] * units[name], _MOST_KEYS[name])
            for name, x in rest.items()
        }
        images = {
            key: self._rest(times[[key]], field[[key]], covariance[[key]], every)[1]
            for key in set().union(*keys.values())
        }
        blends, misses = {}, {}
        for name, values in rest.items():
            known = values[:, :_FITTED_PIXELS]
            shares = np.linalg.lstsq(known[keys[name]].T, known.T)[0]
            misses[name] = abs(shares.T @ values[keys[name]] - values)
            blends[name] = {
                "images": pack(np.array([images[k][name] for k in keys[name]]), units[name] / 100),
                "shares": pack(shares, 1e-7),
            }
        return {
            "labels": [describe(time) for time in times],
            "clock": self._fit.data.clock.to_model(times).tolist(),
            "face": pack(self._face),
            "slots": pack(self._slots),
            "weights": pack(self._places.space.weights.T[:2], _WEIGHT_STEP),
            "field": pack(field.T, small / 25),
            "covariance": pack(covariance.T, small**2 / 50),
            "evened": self._fit.study.model.fills_between_nodes,
            "rest": blends,
            "response": _response(found) if self.scale.linked else None,
            "step": decimal_step(small / 4),
            "errors": [
                float(misses["mean"].max()) + small / 25,
                float(np.nanmax(misses["variance"] / (2 * sd**2) + misses.get("scale", 0))) + 0.01,
            ],
        }

    def _on_mesh(self, times: Array) -> tuple[Array, Array]:
        """The field by (time, node), and its covariance by (time, node or edge)."""
        fit, pairs = self._fit, self._pairs
        located = fit.projected.time_mesh.locate(fit.data.clock.to_model(times))
        reverse = np.where(np.isin(pairs, self._nodes), pairs, pairs + len(fit.domain.mesh.edges))
        field, covariance = [], []
        with netcdf.opened(fit.folder / posterior.NAME) as file:
            for (step, _), shares in zip(located.index, located.weights, strict=True):
                own, steps = shares[: len(fit.knots)], slice(step, step + 2)
                field.append(own @ file["field_mean"][steps][:, self._nodes])
                covariance.append(own**2 @ file["covariance"][steps][:, pairs])
                if shares.all():
                    across = file["next_covariance"][step]
                    covariance[-1] += shares.prod() * (across[pairs] + across[reverse])
        return np.array(field), np.array(covariance)

    def _rest(
        self, times: Array, field: Array, covariance: Array, pixels: Array
    ) -> tuple[Predictive, dict[str, Array]]:
        """The prediction, and by (time, pixel) what the field leaves of it."""
        rows = np.tile(pixels, len(times))
        columns = {n: x[rows] for n, x in self._columns.items()}
        targets = self._fit.targets(self._places, np.repeat(times, len(pixels)), columns, rows)
        found = self._fit.predictive(targets)
        scale = np.broadcast_to(variation(self._fit, targets).scale, len(rows))
        slots, weights = self._slots[self._face[pixels]], self._places.space.weights[pixels]
        own = _variance(covariance[:, slots], weights)
        if self._fit.study.model.fills_between_nodes:
            corners = np.moveaxis(covariance[:, slots[:, :3]], 2, 0)
            centre = _variance(covariance[:, slots], np.full(weights.shape, 1 / 3))
            own = evened(corners, centre, weights)
        rest = {
            "mean": found.link_mean - (field[:, slots[:, :3]] * weights).sum(axis=2).ravel(),
            "variance": (found.link_sd / scale) ** 2 - own.ravel(),
            "site": found.whole_sd**2 - found.link_sd**2,
            "scale": np.log(scale),
        }
        return found, {n: np.nan_to_num(x).reshape(len(times), -1) for n, x in rest.items()}


def _variance(covariances: Array, weights: Array) -> Array:
    """By (time, pixel), from those of a pixel's three corners and three edges."""
    form = np.hstack([weights**2, 2 * weights[:, [1, 2, 0]] * weights[:, [2, 0, 1]]])
    return (covariances * form).sum(axis=2)


def _response(found: Predictive) -> dict[str, Any]:
    """Logarithms of the expected value by the link's (sd, mean), around those `found`."""
    low, high = np.nanmin(found.link_mean), np.nanmax(found.link_mean)
    pad = (high - low) / 2 + np.nanmedian(found.whole_sd)
    means = float(low - pad), float(high + pad), _TABLE[0]
    sds = 0.0, 1.5 * float(np.nanmax(found.whole_sd)), _TABLE[1]
    mean, sd = (x.ravel() for x in np.meshgrid(np.linspace(*means), np.linspace(*sds)))
    grid = replace(
        found.amount if isinstance(found, HurdlePredictive) else found,
        link_mean=mean,
        link_sd=sd,
        site_sd=np.zeros(len(sd)),
        size=np.ones(len(sd)),
        between=0.0,
    )
    tables = {"mean": grid.mean}
    if isinstance(grid, RootPredictive):
        tables["chance"] = grid.observation_exceedance(0)
    logarithms = {n: pack(np.log(np.clip(x, 1e-100, 1e100)), 1e-4) for n, x in tables.items()}
    return {"means": means, "sds": sds, **logarithms}
