"""`projection.nc`: A_s, A_t, the covariates, and their least-squares fit."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parsinv.artifacts import layout, netcdf, observations
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put
from parsinv.base.arrays import Array
from parsinv.data.design.batches import Batch, Reader
from parsinv.data.design.components import Components
from parsinv.data.design.covariates import Effects
from parsinv.data.design.regression import Regression
from parsinv.data.design.transforms import Transforms
from parsinv.data.observations import Column, Observations, SiteByTime
from parsinv.model.meshes.projection import Interpolation, TimeMesh

NAME = "projection.nc"

_SUMMARIES = ("response_rms", "residual_sd", "autocorrelation")


@dataclass(frozen=True)
class Projection:
    """`times` are the observation times in the model's unit.

    `in_hull` marks the nodes within the sites' convex hull, and `near_sites` the corners of the
    triangles that hold a site. `components` are the lasting terms', and `noise` the noise's.
    """

    faces: Array
    sites: Interpolation
    time_mesh: TimeMesh
    times: Array
    effects: Effects
    regression: Regression
    in_hull: Array
    near_sites: Array
    components: Components | None
    noise: Components | None

    @property
    def terms(self) -> list[str]:
        """The names of the lasting terms."""
        return self.components.terms if self.components else []

    @property
    def spatial(self) -> bool:
        """Whether the data have one time."""
        return len(self.times) == 1

    def uses(self, factor: str) -> bool:
        """Whether an effect or a term has it, alone or in a product."""
        lasting = [p for some in (self.components, self.noise) if some for p in some.products]
        return any(factor in product for product in (self.effects.inputs, *lasting))

    def sizes(self) -> dict[str, float]:
        """Each term's root mean square on the data, if its unknowns have the sd 1."""
        squares, owner = self.regression.basis.diagonal() ** -2.0, self.effects.owner
        own = {
            n: float(np.sqrt(squares[owner == k].sum())) for k, n in enumerate(self.effects.terms)
        }
        return own | (self.components.sizes() if self.components else {})


def write(
    folder: Path,
    provenance: Provenance,
    projection: Projection,
    data: Observations,
    covariates: list[Column],
    withheld: Array | None,
    size: Column | None = None,
    offset: Column | None = None,
    positive: bool = False,
) -> None:
    """With `positive`, zeros are no part of the fit."""
    effects, regression = projection.effects, projection.regression
    knots = projection.time_mesh
    attributes = {f"knot_{name}": getattr(knots, name) for name in ("start", "step", "count")}
    attributes |= {"knot_nearest": 1} if knots.nearest else {}
    attributes |= {name: getattr(regression, name) for name in _SUMMARIES}
    derived = {"intercept", "northing", "easting", "time", "annual_sin", "annual_cos"}
    plain = not projection.components and set(effects.names) <= {*derived, *effects.columns}
    if regression.mean != 1:
        attributes["mean_value"] = regression.mean
    version = layout.format_version(data) if plain and not size and not knots.nearest else 2
    if effects.terms:  # An older reader would take their levels for fixed effects.
        version, attributes["effect_terms"] = 3, json.dumps(effects.terms)
    if positive:
        version, attributes["positive"] = 3, 1
    if effects.transforms:
        version, attributes["transforms"] = 3, effects.transforms.to_json()
    if (
        projection.noise
        or "intercept" not in effects.names
        or projection.spatial
        or projection.uses("daily_sin")
        or any(isinstance(column, SiteByTime) for column in covariates)
    ):
        version = 3
    with netcdf.create(folder / NAME, provenance, format_version=version, **attributes) as file:
        in_time = projection.time_mesh.locate(projection.times)
        put(file, "site_face", "site", projection.faces, long_name="the face that holds the site")
        put(file, "space_node", "site corner", projection.sites.index, long_name="columns of A_s")
        put(
            file,
            "space_weight",
            "site corner",
            projection.sites.weights,
            long_name="entries of A_s",
        )
        put(file, "time", "time", data.times)
        put(file, "model_time", "time", projection.times, long_name="time in the model's unit")
        put(file, "time_knot", "time side", in_time.index, long_name="columns of A_t")
        put(file, "time_weight", "time side", in_time.weights, long_name="entries of A_t")
        put(file, "in_hull", "node", projection.in_hull, long_name="within the sites' convex hull")
        put(file, "near_sites", "node", projection.near_sites, long_name="in a face with a site")
        put(file, "effect", "effect", effects.names)
        put(file, "is_column", "effect", np.isin(effects.names, effects.columns))
        for name in ("centre", "scale", "typical"):
            put(file, f"covariate_{name}", "effect", getattr(effects, name))
        for number, (name, column) in enumerate(zip(effects.names, covariates, strict=True)):
            layout.put_column(file, f"covariate_{number}", data, column, long_name=name)
        put(file, "least_squares", "effect", regression.effects)
        put(file, "basis", "effect direction", regression.basis, long_name="whitens the covariates")
        if withheld is not None:
            layout.put_by_row(file, "withheld", data, withheld, long_name="left out for validation")
        if size:
            layout.put_column(file, "size", data, size, long_name="exposure or trials")
        if offset:
            layout.put_column(file, "offset", data, offset, long_name="of the linear predictor")
        if effects.factor_means:
            file.factor_means = json.dumps(effects.factor_means)
        if effects.terms:
            label = "index into effect_terms, or -1 for a fixed effect"
            put(file, "effect_term", "effect", effects.owner, long_name=label)
        if projection.components:
            _put_components(file, projection.components)
        if projection.noise:
            _put_components(file.createGroup("noise"), projection.noise)


def _put_components(file: Dataset, found: Components) -> None:
    file.setncatts({f"factor_{n}": json.dumps(getattr(found, n)) for n in ("centre", "scale")})
    put(file, "term", "term", found.terms)
    put(file, "component", "component", found.names)
    put(file, "component_term", "component", found.term, long_name="index into term")
    put(file, "component_profile", "component time", found.profiles, long_name="factors of time")
    put(file, "component_weight", "component site", found.weights, long_name="factors of place")
    put(file, "site_count", "site", found.counts, long_name="values in the fit")


def _get_components(file: Dataset) -> Components:
    return Components(
        terms=get(file, "term").tolist(),
        names=get(file, "component").tolist(),
        term=get(file, "component_term"),
        profiles=get(file, "component_profile"),
        weights=get(file, "component_weight"),
        counts=get(file, "site_count"),
        centre=json.loads(file.factor_centre),
        scale=json.loads(file.factor_scale),
    )


def read(folder: Path) -> Projection:
    with netcdf.opened(folder / NAME) as file:
        names, means = get(file, "effect"), json.loads(getattr(file, "factor_means", "{}"))
        terms = json.loads(getattr(file, "effect_terms", "{}"))
        return Projection(
            get(file, "site_face"),
            Interpolation(get(file, "space_node"), get(file, "space_weight")),
            TimeMesh(
                float(file.knot_start),
                float(file.knot_step),
                int(file.knot_count),
                hasattr(file, "knot_nearest"),
            ),
            get(file, "model_time"),
            Effects(
                names.tolist(),
                [*names[get(file, "is_column") == 1].tolist(), *means],
                centre=get(file, "covariate_centre"),
                scale=get(file, "covariate_scale"),
                typical=get(file, "covariate_typical"),
                owner=get(file, "effect_term") if terms else np.full(len(names), -1),
                factor_means=means,
                terms=terms,
                transforms=Transforms.from_json(getattr(file, "transforms", "{}")),
            ),
            Regression(
                get(file, "least_squares"),
                get(file, "basis"),
                **{name: float(file.getncattr(name)) for name in _SUMMARIES},
                mean=float(getattr(file, "mean_value", 1)),
            ),
            get(file, "in_hull") == 1,
            get(file, "near_sites") == 1,
            _get_components(file) if "term" in file.variables else None,
            _get_components(file["noise"]) if "noise" in file.groups else None,
        )


def read_withheld(folder: Path, data: Observations) -> Array:
    """Which of all the rows, `data`, are left out for validation."""
    with netcdf.opened(folder / NAME) as file:
        if "withheld" not in file.variables:
            return np.zeros(len(data.value), bool)
        return layout.get_by_row(file["withheld"], data) == 1


@contextmanager
def reader(folder: Path) -> Iterator[Reader]:
    """Reads the values to fit with their covariates."""
    with netcdf.opened(folder / observations.NAME) as data, netcdf.opened(folder / NAME) as file:
        effects = len(file.dimensions["effect"])
        variables = [data["value"], *(file[f"covariate_{j}"] for j in range(effects))]
        more = [name for name in ("withheld", "size", "offset") if name in file.variables]
        variables += [file[name] for name in more]
        stored, positive = layout.RowReader(data, variables, 1), hasattr(file, "positive")

        def read_times(times: slice) -> Batch:
            rows = stored(times)
            value, *covariates = rows.columns[: effects + 1]
            used = value.values > 0 if positive else np.isfinite(value.values)
            extra = dict(zip(more, rows.columns[effects + 1 :], strict=True))
            if "withheld" in extra:
                used &= extra["withheld"].values == 0
            columns = [*covariates, value]
            sizes, offsets = extra.get("size"), extra.get("offset")
            return Batch.of(rows.time_index, rows.site_index, columns, used, sizes, offsets)

        yield Reader(read_times, stored.starts)
