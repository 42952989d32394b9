"""The sections of a study other than `data`, and the study itself."""

import os
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.model import Model
from parsinv.model.terms import climate, lasting_term
from parsinv.study.parameters import PriorSettings, Values
from parsinv.study.section import (
    Auto,
    Box,
    Count,
    Natural,
    Positive,
    Section,
    Share,
    Text,
    Texts,
    doc,
)
from parsinv.study.sources import Ghcn, Simulated, Table


class MeshSettings(Section):
    """Lengths are in km for lon/lat data, else in the data's units."""

    max_edge: Positive | None = doc(
        None, "The longest edge among the sites. Default: from `nodes`."
    )
    nodes: Annotated[int, Field(ge=12, le=200_000)] | None = doc(
        None,
        "About this many nodes, if `max_edge` is not given. Default: from the sites, up to 900.",
    )
    margin: Positive | None = doc(None, "The coarse margin. Default: the sites' extent.")
    at_sites: bool | None = doc(None, "Put nodes at the sites. Default: with up to 250 sites.")
    cutoff: Positive | None = doc(None, "Sites this close share a node. Default: `max_edge` / 20.")
    geometry: Literal["auto", "plane", "sphere"] = doc(
        "auto", "`auto` is the sphere if a site lies more than 60° from the sites' centre."
    )
    file: Text | None = doc(None, "Your own mesh, as UGRID NetCDF or `.npz`.")
    time_step: Positive | None = doc(
        None,
        "The spacing of the knots in time. Default: the data's, or the median for irregular "
        "times, widened for large [scattered data](inputs.md#scattered-data).",
    )
    forecast: Annotated[float, Field(ge=0)] = doc(
        0.0, "Extend the time mesh this far past the data."
    )


class ModelSettings(Section):
    """The statistical model."""

    type: Annotated[Literal["102", "121", "202", "220"], BeforeValidator(str)] = doc(
        "121", "The orders (α_t, α_s, α_e). 102 and 202 are separable. `terms: climate` brings 102."
    )
    family: Literal[
        "gaussian", "student", "poisson", "negative_binomial", "binomial", "gamma", "tweedie"
    ] = doc("gaussian", "How values scatter about the signal. See [families](families.md).")
    covariates: Texts | None = doc(
        None,
        "Columns; `northing`, `easting`, `annual`, `time` and `coast`; or products such as "
        "`elevation:annual`. An intercept is always present. Default: those of `terms: climate`, "
        "else `[elevation, northing, annual]` for GHCN, `[time]` for a simulation, and none for a "
        "table.",
    )
    terms: Texts = doc(
        [],
        "[Lasting terms](terms.md): `site` and `surface`, alone or times covariates as in "
        "`surface:annual`; or `climate`. Their parameters, such as `site_sd`, `surface_range` and "
        "`surface_annual_sd`, are further keys of `priors`, `fixed` and `optimizer.start`.",
    )
    standardize: bool = doc(False, "Centre the covariates and scale them to sd 1.")
    effect_precision: Positive | None = doc(
        None, "Of a zero-mean Gaussian prior on every effect. Default: vague on the data's scale."
    )
    priors: PriorSettings = doc(PriorSettings(), "")
    fixed: Values = doc(Values(), "Hyperparameters that are not estimated.")

    @model_validator(mode="before")
    @classmethod
    def _field_of_climate(cls, given: Any) -> Any:
        if not isinstance(given, dict) or given.get("type") is not None:
            return given
        wanted = climate.NAME in np.atleast_1d(np.array(given.get("terms"), object))
        return given | {"type": climate.FIELD} if wanted else given

    @model_serializer(mode="wrap")
    def _keep_the_field(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Beside `climate`, the usual default must be spelled out."""
        settings = dump(self)
        overruled = climate.NAME in settings.get("terms", ()) and self.type != climate.FIELD
        return settings | {"type": self.type} if overruled else settings

    @field_validator("terms")
    @classmethod
    def _known_terms(cls, names: list[str]) -> list[str]:
        listed = [lasting_term(name) for name in names if name != climate.NAME]
        for first, second in combinations(listed, 2):
            if sorted(first.stem.split("_")) == sorted(second.stem.split("_")):
                raise ValueError(f"{second.name} repeats {first.name}. Remove one.")
        return names

    @property
    def lasting(self) -> list[str]:
        """The terms, with `climate` spelled out."""
        lists = (climate.TERMS if name == climate.NAME else [name] for name in self.terms)
        return list(dict.fromkeys(lasting_term(name).name for names in lists for name in names))

    def built(self, terms: Sequence[str]) -> Model:
        """The model, with those of its lasting terms that the data support."""
        return Model.named(self.type, terms, self.family)

    @property
    def has_site_effects(self) -> bool:
        return any(lasting_term(name).on_sites for name in self.lasting)

    @property
    def has_trend(self) -> bool:
        """Whether a surface is multiplied by time."""
        terms = map(lasting_term, self.lasting)
        return any("time" in term.factors and not term.on_sites for term in terms)


class PetscSettings(Section):
    """For `backend: petsc`."""

    options: Text = doc(
        "", "PETSc options for the solves, such as `-pc_type bjacobi -sub_pc_type icc`."
    )
    assemble: bool | None = doc(None, "Assemble Q_uu. Default: if the options name a `-pc_type`.")


class InferenceSettings(Section):
    """How the posterior is computed."""

    method: Literal["rbmc", "exact"] = doc("rbmc", "`exact` is the deterministic reference.")
    accuracy: Share = doc(
        0.01, "The relative error of an sd that the `auto` settings aim to stay below."
    )
    partitions: Count | Auto = doc("auto", "Slabs of time. Independent of the number of ranks.")
    overlap: Natural | Auto = doc("auto", "Time steps added to each side of a slab.")
    space_partitions: Count | Auto = doc(
        "auto", "Patches of the mesh. `auto` cuts above 1,800 nodes."
    )
    space_overlap: Count | Auto = doc("auto", "Rings of mesh edges added around a patch.")
    samples: Annotated[int, Field(ge=2)] | Auto = doc("auto", "Monte Carlo samples.")
    control_variate: bool = doc(True, "Use the preconditioner as a control variate.")
    preconditioner: Literal["auto", "spectral", "sparse"] = doc(
        "auto", "`auto` is `spectral` up to 6,000 nodes."
    )
    memory_gb: Positive = doc(
        2.0, "A rank's budget for working memory, beside its share of the field."
    )
    seed: Natural = doc(0, "The seed of all Monte Carlo steps.")
    backend: Literal["native", "petsc"] | None = doc(
        None, "The solver. Default: `native`, and `petsc` under the Slurm profile."
    )
    petsc: PetscSettings = doc(PetscSettings(), "")


class OptimizerSettings(Section):
    """How the mode of the hyperparameters is found."""

    algorithm: Literal["quasi_newton", "diagonal_newton", "gradient_ascent"] = doc(
        "quasi_newton", "The last two are the paper's Algorithm 6 as printed."
    )
    tolerance: Positive | None = doc(
        None,
        "The Newton step left, in posterior sd: default 0.1, and 0.001 for `exact`. "
        "For Algorithm 6, the gradient's norm relative to its first: default 0.001.",
    )
    gradients: Literal["auto", "factor", "probes"] = doc(
        "auto",
        "`factor` takes the exact objective from a Cholesky factor, on one rank. `probes` "
        "takes its gradient from solves, on all. `auto` factors small problems.",
    )
    max_steps: Count = doc(60, "The most steps in one phase.")
    start: Values = doc(Values(), "Default: derived from the data.")
    learning_rate: Positive = doc(
        0.9, "Algorithm 6: step k has the rate `learning_rate` × `decay`^(k mod `cycle`)."
    )
    decay: Annotated[float, Field(gt=0, le=1)] = doc(1.0, "See `learning_rate`.")
    cycle: Count = doc(10, "See `learning_rate`.")


class PlotSettings(Section):
    """The maps."""

    days: Texts | None = doc(None, "Dates or times to map. Default: four, spread over the period.")
    mean_colors: Text = doc("magma", "A Matplotlib colour map.")
    sd_colors: Text = doc("viridis", "A Matplotlib colour map.")
    stations: bool = doc(True, "Mark the stations.")
    dpi: Annotated[int, Field(ge=30, le=600)] = doc(110, "Dots per inch.")


class GridSettings(Section):
    """A regular grid: in degrees for lon/lat data, else in the data's units."""

    step: Positive | None = doc(None, "The spacing. Default: about 200 cells across.")
    bbox: Box | None = doc(None, "West, south, east, north. Default: around the sites.")
    times: Texts | None = doc(
        None, "Dates or times, or `all`. Default: four, spread over the period."
    )
    elevation: Text | None = doc(
        None,
        "`builtin`, for lon/lat data: heights every 1/12° (9 km), a land mask and the distance "
        "to the sea. Or a NetCDF raster in metres. Default: sea level.",
    )
    extrapolate: bool = doc(
        False,
        "Also fill the cells that maps leave blank: those far from the sites and, for GHCN "
        "without `builtin`, the sea.",
    )

    @property
    def builtin(self) -> bool:
        """Whether the terrain is the installed one. A user's file of that name comes first."""
        return self.elevation == "builtin" and not os.path.isfile("builtin")


class PredictionSettings(Section):
    """What to predict after the fit."""

    targets: Text | None = doc(None, "A table of places and times, for `predictions.nc`.")
    grid: GridSettings | None = doc(None, "For `grid.nc` and its map. `{}` takes the defaults.")
    gaps: bool = doc(False, "Predict every gap in the stations' records, for `gaps.nc`.")


class Region(Section):
    """A mean over a box and a period."""

    name: Text = doc(..., "Its label.")
    bbox: Box | None = doc(None, "West, south, east, north. Default: all of the sites' hull.")
    start: Text | None = doc(None, "Default: the first time.")
    end: Text | None = doc(None, "Default: the last time.")


class SummarySettings(Section):
    """Means over regions and periods from joint samples, for `summaries.nc`."""

    regions: Annotated[list[Region], Field(min_length=1)] = doc(..., "A list.")
    thresholds: list[float] = doc([], "Give the probability that each mean exceeds each of these.")
    samples: Annotated[int, Field(ge=2)] = doc(200, "Joint samples.")
    seed: Natural = doc(0, "Their seed.")


class ValidationSettings(Section):
    """Withhold data from the fit and score their prediction, for `validation.nc`."""

    withhold: Literal["stations", "blocks", "values"] = doc(
        "stations", "Whole stations, blocks of time at all stations, or single values."
    )
    fraction: Share = doc(0.1, "The share to withhold.")
    block_length: Count = doc(3, "The observation times in a block.")
    seed: Natural = doc(0, "The seed of the choice.")
    folds: Annotated[int, Field(ge=2)] | None = doc(
        None, "Withhold every station once, in this many further fits. The main fit uses all data."
    )

    @model_validator(mode="after")
    def _folds_of_stations(self) -> Self:
        usual = type(self).model_fields["fraction"].default
        if self.folds and (self.withhold != "stations" or self.fraction != usual):
            raise ValueError("folds withhold every station once. Remove withhold and fraction")
        return self


class Study(Section):
    """Only `name` and `data` are required."""

    name: Text = doc(..., "Results go to `results/<name>/`.")
    data: Annotated[Ghcn | Table | Simulated, Field(discriminator="source")] = doc(..., "")
    mesh: MeshSettings = doc(MeshSettings(), "")
    model: ModelSettings = doc(ModelSettings(), "")
    inference: InferenceSettings = doc(InferenceSettings(), "")
    optimizer: OptimizerSettings = doc(OptimizerSettings(), "")
    plots: PlotSettings = doc(PlotSettings(), "")
    prediction: PredictionSettings = doc(PredictionSettings(), "")
    summaries: SummarySettings | None = doc(None, "")
    validation: ValidationSettings | None = doc(None, "")

    @field_validator("name")
    @classmethod
    def _one_folder(cls, name: str) -> str:
        if not name.strip(". ") or set(name) & set("/\\{}") or not name.isprintable():
            raise ValueError("must be a folder's name, without / \\ { } or control characters")
        if len(name.encode()) > 120:
            raise ValueError("must be at most 120 bytes long")
        return name

    @field_validator("data", mode="before")
    @classmethod
    def _any_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        cases = {"source": str.lower, "element": str.upper}
        return data | {
            k: case(data[k]) for k, case in cases.items() if isinstance(data.get(k), str)
        }

    @model_validator(mode="after")
    def _known_parameters(self) -> Self:
        known = {p.name: p for p in self.model.built(self.model.lasting).parameters}
        for key, names in self.named_parameters().items():
            for name in set(names) - set(known):
                if owners := [n for n, f in LIKELIHOODS.items() if name in f.names]:
                    raise ValueError(
                        f"{key}: {name} belongs to model.family {' or '.join(owners)}, and this "
                        f"study's is {self.model.family}. Remove the key."
                    )
                close = get_close_matches(name, known, 1, 0.8)
                raise ValueError(
                    f"{key}: no term has the parameter {name!r}. "
                    + (f"Did you mean {close[0]!r}?" if close else "Add its term to model.terms.")
                )
        for name, prior in self.model.priors:
            if prior and not hasattr(prior, side := "below" if known[name].power < 0 else "above"):
                raise ValueError(f"model.priors.{name}: give its limit as `{side}`.")
        limits = {name: prior[0] for name, prior in self.model.priors.given().items()}
        for values in (limits, self.model.fixed.given(), self.optimizer.start.given()):
            for name, value in values.items():
                if not (least := known[name].least) < value < (most := known[name].most):
                    upper = f" and below {most:g}" * bool(np.isfinite(most))
                    raise ValueError(f"{name} is {value:g}, and must be above {least:g}{upper}.")
        return self

    @model_validator(mode="after")
    def _suits_the_family(self) -> Self:
        family = LIKELIHOODS[self.model.family]
        if isinstance(self.data, Table):
            for key in {"exposure", "trials"} - {family.sized_by}:
                if getattr(self.data.columns, key):
                    owners = ", ".join(n for n, f in LIKELIHOODS.items() if f.sized_by == key)
                    raise ValueError(f"data.columns.{key} needs one of model.family {owners}.")
            if self.data.transform != "none" and family.link != "identity":
                raise ValueError(f"model.family {family.name} has a link. Remove data.transform.")
        return self

    @property
    def size_column(self) -> str | None:
        """The column of exposures or trials."""
        return self.data.columns.size if isinstance(self.data, Table) else None

    def named_parameters(self) -> dict[str, list[str]]:
        """The hyperparameters that each of these keys sets."""
        return {
            "model.priors": list(self.model.priors.given()),
            "model.fixed": list(self.model.fixed.given()),
            "optimizer.start": list(self.optimizer.start.given()),
        }

    @property
    def folder(self) -> Path:
        return Path("results", self.name)

    @property
    def covariates(self) -> list[str]:
        defaults = {"ghcn": ["elevation", "northing", "annual"], "simulated": ["time"], "table": []}
        if self.model.covariates is not None:
            return self.model.covariates
        if climate.NAME in self.model.terms:
            trend = any("time" in lasting_term(name).factors for name in self.model.lasting)
            return [*climate.COVARIATES, *["time"] * trend]
        return defaults[self.data.source]

    @property
    def columns(self) -> list[str]:
        """The names that the model may take from the data: covariates, and the terms' factors."""
        factors = [factor for name in self.model.lasting for factor in lasting_term(name).factors]
        return list(dict.fromkeys([*self.covariates, *factors]))

    def uses(self, factor: str) -> bool:
        """Whether it is among `columns`, alone or in a product."""
        return any(factor in map(str.strip, name.split(":")) for name in self.columns)

    def with_backend(self, backend: str | None) -> "Study":
        """The study with this back end, unless it names its own."""
        inference = self.inference.model_copy(update={"backend": self.inference.backend or backend})
        return self.model_copy(update={"inference": inference})
