"""A study: its sections, and the checks and defaults that span them."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    SerializationInfo,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.products import factors_of
from parsinv.model.terms import climate
from parsinv.study.computing import InferenceSettings, MeshSettings, OptimizerSettings
from parsinv.study.indices import Indices
from parsinv.study.model import ModelSettings
from parsinv.study.results import (
    CheckSettings,
    GridSettings,
    PlotSettings,
    PredictionSettings,
    Region,
    SummarySettings,
    TotalSettings,
    ValidationSettings,
)
from parsinv.study.section import (
    Section,
    Text,
    doc,
)
from parsinv.study.sources import Ghcn, RasterSettings, Simulated, Table

__all__ = [
    "GridSettings",
    "InferenceSettings",
    "MeshSettings",
    "ModelSettings",
    "OptimizerSettings",
    "PlotSettings",
    "PredictionSettings",
    "Region",
    "Study",
    "SummarySettings",
    "ValidationSettings",
]

_RAIN_MODEL = {"type": "102", "family": "censored"}
_LEAST_RAIN_MM = 0.1  # GHCN's resolution.


class Study(Section):
    """Only `name` and `data` are required."""

    name: Text = doc(..., "Results go to `results/<name>/`.")
    data: Annotated[Ghcn | Table | Simulated, Field(discriminator="source")] = doc(..., "")
    mesh: MeshSettings = doc(MeshSettings(), "")
    model: ModelSettings = doc(ModelSettings(), "")
    inference: InferenceSettings = doc(InferenceSettings(), "")
    optimizer: OptimizerSettings = doc(OptimizerSettings(), "")
    checks: CheckSettings = doc(CheckSettings(), "")
    plots: PlotSettings = doc(PlotSettings(), "")
    prediction: PredictionSettings = doc(PredictionSettings(), "")
    summaries: SummarySettings | None = doc(None, "")
    indices: Indices = doc([], "")
    total: TotalSettings | None = doc(None, "")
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

    @model_validator(mode="before")
    @classmethod
    def _model_of_rain(cls, given: Any) -> Any:
        data = given.get("data") if isinstance(given, dict) else None
        element = data.get("element") if isinstance(data, dict) else getattr(data, "element", "")
        if str(element).upper() != "PRCP":
            return given
        model = {} if given.get("model") is None else given["model"]
        if not isinstance(model, dict):
            return given
        brought: dict[str, Any] = {
            key: value for key, value in _RAIN_MODEL.items() if model.get(key) is None
        }
        if (model | brought)["family"] == "censored" and model.get("detection_limit") is None:
            brought["detection_limit"] = _LEAST_RAIN_MM
        return given | {"model": model | brought}

    @model_serializer(mode="wrap")
    def _keep_the_model(self, dump: SerializerFunctionWrapHandler, info: SerializationInfo) -> Any:
        """Where the model brings other defaults, the usual ones must be spelled out, if they are
        among the keys dumped.
        """
        settings, overruled = (
            dump(self),
            self._chooses_its_method and self.inference.method == "rbmc",
        )
        if overruled and (info.include is None or "inference" in info.include):
            settings["inference"] = settings.get("inference", {}) | {"method": "rbmc"}
        if not (isinstance(self.data, Ghcn) and self.data.rain):
            return settings
        include: Any = info.include
        asked = True if include is None else "model" in include
        if asked and isinstance(include, dict):
            asked = include["model"]
        keys = [key for key in _RAIN_MODEL if asked is True or key in (asked or ())]
        own = {key: getattr(self.model, key) for key in keys}
        return settings | {"model": settings.get("model", {}) | own} if own else settings

    @model_validator(mode="after")
    def _method_of_the_model(self) -> Self:
        if self._chooses_its_method and "method" not in self.inference.model_fields_set:
            self.__dict__["inference"] = self.inference.model_copy(update={"method": "auto"})
        return self

    @property
    def _chooses_its_method(self) -> bool:
        model = self.model
        return (
            bool(model.terms or model.noise or model.formula)
            or model.family != "gaussian"
            or model.type == "independent"
        )

    @model_validator(mode="after")
    def _response_of_the_formula(self) -> Self:
        data, response = self.data, self.model.parsed and self.model.parsed.response
        if not response or isinstance(data, Simulated):
            return self
        value = data.element if isinstance(data, Ghcn) else data.columns.value
        if isinstance(data, Table) and "value" not in data.columns.model_fields_set:
            columns = data.columns.model_copy(update={"value": response})
            self.__dict__["data"] = data.model_copy(update={"columns": columns})
        elif response.casefold() != value.casefold():
            raise ValueError(f"model.formula: it fits {response}, but data names {value}. Use one.")
        return self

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
                if name.startswith("anisotropy"):
                    raise ValueError(f"{key}: {name} needs model.anisotropy. Set it to true.")
                if name in ("range_space", "range_time", "sigma"):
                    own = " A surface has surface_range and surface_sd." * self.model.field.absent
                    raise ValueError(
                        f"{key}: model.type {self.model.type} has no {name}. Remove it.{own}"
                    )
                if self.model.share_range and name.endswith("_range"):
                    raise ValueError(f"{key}: with model.share_range, {name} is range_space.")
                close = get_close_matches(name, known, 1, 0.8)
                raise ValueError(
                    f"{key}: no term has the parameter {name!r}. "
                    + (f"Did you mean {close[0]!r}?" if close else "Add its term to model.terms.")
                )
        for name, prior in self.model.priors:
            if prior and not hasattr(prior, side := "below" if known[name].power < 0 else "above"):
                raise ValueError(f"model.priors.{name}: give its limit as `{side}`.")
        limits = {name: prior[0] for name, prior in self.model.priors.given().items()}
        given = (limits, self.model.fixed.given(), self.optimizer.start.given())
        for key, values in zip(self.named_parameters(), given, strict=True):
            for name, value in values.items():
                least, most = known[name].least, known[name].most
                least = 1 if values is limits and not known[name].power else least
                if not least < value < most:
                    upper = f" and below {most:g}" * bool(np.isfinite(most))
                    raise ValueError(
                        f"{key}: {name} is {value:g}, and must be above {least:g}{upper}."
                    )
        return self

    @model_validator(mode="after")
    def _suits_the_family(self) -> Self:
        family = LIKELIHOODS[self.model.family]
        if self.model.detection_limit and family.name != "censored":
            raise ValueError("model.detection_limit needs model.family censored.")
        if self.model.presence and not family.hurdle:
            raise ValueError("model.presence needs model.family delta_gamma or delta_lognormal.")
        if family.name != "gaussian" and self.model.noise:
            raise ValueError(
                f"model.noise needs model.family gaussian, and this study's is {family.name}. "
                "Remove one. The noise brings heavy tails of its own."
            )
        if family.name != "gaussian" and self.optimizer.algorithm != "quasi_newton":
            raise ValueError("optimizer.algorithm: Algorithm 6 is for the Gaussian family alone.")
        if isinstance(self.data, Table):
            for key in {"exposure", "trials"} - {family.sized_by}:
                if getattr(self.data.columns, key):
                    owners = ", ".join(n for n, f in LIKELIHOODS.items() if f.sized_by == key)
                    raise ValueError(f"data.columns.{key} needs one of model.family {owners}.")
            if self.data.transform != "none" and not family.link.identity:
                raise ValueError(f"model.family {family.name} has a link. Remove data.transform.")
        return self

    @model_validator(mode="after")
    def _excludes_by_a_copy(self) -> Self:
        path = getattr(self.data, "exclude", None)
        if path and self.folder.absolute() in Path(path).absolute().parents:
            raise ValueError(
                f"data.exclude: {path} is among the results, which a run replaces. Name a copy "
                "that lies elsewhere."
            )
        return self

    @model_validator(mode="after")
    def _has_columns(self) -> Self:
        if (terms := self.model.groups) and not isinstance(self.data, Table):
            raise ValueError(f"model.terms: {terms[0].name} needs a column, so data.source table.")
        if self.model.field.absent and isinstance(self.data, Simulated) and self.data.truth:
            raise ValueError("data.truth draws a space-time field, and model.type is none.")
        if self.indices and not (self.prediction.grid or self.summaries):
            raise ValueError("indices: say where to take them, in prediction.grid or summaries.")
        if self.fold_column and not isinstance(self.data, Table):
            raise ValueError("validation.folds: a column needs data.source table. Give a number.")
        return self

    @property
    def fold_column(self) -> str | None:
        """Under this name the data hold the user's own folds."""
        folds = self.validation and self.validation.folds
        return f"(1 | {folds})" if isinstance(folds, str) else None

    @property
    def summaries_table(self) -> bool:
        """Whether the regional means are too many to list, and go to a CSV file too."""
        asked = self.summaries
        return bool(asked and (asked.by != "all" or any(region.file for region in asked.regions)))

    @property
    def grid_tiffs(self) -> dict[str, str]:
        """The GeoTIFF files of the grid, by variable."""
        asked = self.prediction
        if not (asked.grid and asked.grid.format == "geotiff"):
            return {}
        names = ["sd", "observation_sd", *["chance"] * LIKELIHOODS[self.model.family].atom]
        kinds = ["quantile"] * bool(asked.quantiles) + ["exceedance"] * bool(asked.thresholds)
        names += [f"{of}_{kind}" for kind in kinds for of in ("expected", "observation")]
        return {"mean": "grid.tif"} | {name: f"grid_{name}.tif" for name in names}

    @property
    def index_tiffs(self) -> dict[str, str]:
        """The same of the indices."""
        if not (self.prediction.grid and self.prediction.grid.format == "geotiff"):
            return {}
        names = (f"{index.name}_{part}" for index in self.indices for part in index.parts)
        return {name: f"indices/{name}.tif" for name in names}

    @property
    def seeks_suspects(self) -> bool:
        return bool(self.model.noise) if self.checks.suspects is None else self.checks.suspects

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
        if (stated := self.model.stated_covariates) is not None:
            return stated
        usual = defaults[self.data.source]
        if climate.NAME in self.model.terms:
            trend = any("time" in term.factors for term in self.model.lasting_terms)
            usual = [*climate.COVARIATES, *["time"] * trend]
        return list(dict.fromkeys([*usual, *self.rasters]))

    @property
    def crs(self) -> str | None:
        return self.data.crs if isinstance(self.data, Table) else None

    @property
    def rasters(self) -> dict[str, RasterSettings]:
        return {} if isinstance(self.data, Simulated) else self.data.rasters

    @property
    def gridded(self) -> list[str]:
        """The columns that rasters give: by their own names, or as in `factor(cover)`."""
        forms = (form for name in self.rasters for form in (name, f"factor({name})"))
        return [form for form in forms if self.uses(form)]

    @property
    def columns(self) -> list[str]:
        """The names that the model may take from the data: covariates, and the terms' factors."""
        return self.model.columns(self.covariates)

    @property
    def ingested(self) -> list[str]:
        """The `columns`, and any of folds."""
        return list(dict.fromkeys([*self.columns, *filter(None, [self.fold_column])]))

    def uses(self, factor: str) -> bool:
        """Whether it is among `columns`, alone or in a product."""
        return any(factor in factors_of(name) for name in self.columns)

    def with_native_backend(self) -> "Study":
        """For work on a finished fit, which needs no PETSc."""
        inference = self.inference.model_copy(update={"backend": "native"})
        return self.model_copy(update={"inference": inference})

    def with_backend(self, backend: str | None) -> "Study":
        """The study with this back end, unless it names its own."""
        inference = self.inference.model_copy(update={"backend": self.inference.backend or backend})
        return self.model_copy(update={"inference": inference})
