"""The `model` section of a study."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from parsinv.model.formula.formula import Formula, parse
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.likelihoods.censored import Censored
from parsinv.model.model import Model
from parsinv.model.terms import climate, term_named
from parsinv.model.terms import field as terms_field
from parsinv.model.terms.effects import EffectTerm
from parsinv.model.terms.group import Group
from parsinv.model.terms.lasting import Lasting, stem_of
from parsinv.study.parameters import PriorSettings, Values
from parsinv.study.results import PolygonFile
from parsinv.study.section import (
    Positive,
    Section,
    Text,
    Texts,
    doc,
    or_just,
)

_Kind: TypeAlias = Literal["102", "121", "202", "220", "independent", "none"]


def _spelled_out(names: Sequence[str], of_climate: Sequence[str]) -> list[Lasting | Group]:
    lists = (of_climate if name == climate.NAME else [name] for name in names)
    return list(dict.fromkeys(term_named(name) for some in lists for name in some))


class PresenceSettings(Section):
    """For a [hurdle model](families.md#hurdle-models): where that of presence differs."""

    type: Annotated[_Kind, BeforeValidator(str)] | None = doc(None, "Default: `model.type`.")
    formula: Text | None = doc(None, "Default: `model.formula`, without its offsets.")
    terms: Texts | None = doc(None, "Default: `model.terms`.")
    share_range: bool | None = doc(None, "Default: `model.share_range`.")
    anisotropy: bool | None = doc(None, "Default: `model.anisotropy`.")
    effect_precision: Positive | None = doc(None, "Default: `model.effect_precision`.")
    priors: dict[str, dict[str, float]] | None = doc(None, "Default: those of `model` that apply.")
    fixed: dict[str, float] | None = doc(None, "Default: those of `model` that apply.")

    @model_validator(mode="after")
    def _readable(self) -> Self:
        if self.formula is not None:
            parse(self.formula)
        _spelled_out(self.terms or [], climate.TERMS)
        return self

    @property
    def effects(self) -> "ModelSettings":
        """A model with just its own formula and terms."""
        return ModelSettings.model_validate({"formula": self.formula, "terms": self.terms})


class ModelSettings(Section):
    """The statistical model."""

    type: Annotated[_Kind, BeforeValidator(str)] = doc(
        "121",
        "The orders (α_t, α_s, α_e). 102 and 202 are separable. "
        "`independent` is drawn anew at each time, and has no `range_time`. "
        "`none` leaves only the lasting terms, as in a [purely spatial study](spatial.md). "
        "`terms: climate` and `element: PRCP` bring 102.",
    )
    family: Literal[
        "gaussian",
        "student",
        "poisson",
        "negative_binomial",
        "binomial",
        "gamma",
        "lognormal",
        "tweedie",
        "censored",
        "delta_gamma",
        "delta_lognormal",
    ] = doc(
        "gaussian",
        "How values scatter about the signal. `element: PRCP` brings `censored`. "
        "See [families](families.md).",
    )
    detection_limit: Annotated[float, Field(ge=0)] | None = doc(
        None, "For `censored`: smaller amounts count as zero. Default: 0, and 0.1 mm for PRCP."
    )
    formula: Text | None = doc(
        None,
        "[The effects as in R](formulas.md), in place of `covariates`: "
        "`0 + factor(year) + s(depth) + (1 | vessel)`.",
    )
    covariates: Texts | None = doc(
        None,
        "Columns, with text or `factor(year)` as a [factor](inputs.md#factors); "
        "`northing`, `easting`, `annual`, `daily`, `time` and `coast`; or products such as "
        "`elevation:annual`. An intercept is always present. Default: those of `terms: climate`, "
        "else `[elevation, northing, annual]` for GHCN, `[time]` for a simulation, and none for a "
        "table.",
    )
    terms: Texts = doc(
        [],
        "[Lasting terms](terms.md): `site`, `surface` and `surface2`, alone or times covariates "
        "as in `surface:annual`; `climate`; or [random effects](formulas.md#random-effects). Their "
        "parameters, such as `site_sd`, `surface_range` and `vessel_sd`, are further keys of "
        "`priors`, `fixed` and `optimizer.start`.",
    )
    noise: Texts = doc(
        [],
        "Let the Gaussian [noise vary](uncertainty.md#noise-that-varies), with tails fitted to the "
        "errors. The terms of its log variance are `site` and `surface`, alone or times covariates "
        "as in `surface:annual`; or `climate`.",
    )
    between_nodes: bool | None = doc(
        None,
        "Give sds the variance that the mesh loses [between its nodes]"
        "(uncertainty.md#between-the-nodes). Default: with `noise`.",
    )
    lakes: bool = doc(
        False, "Let lakes of over 15,000 km², such as the Great Lakes, count as `coast`."
    )
    share_range: bool = doc(False, "Give every lasting surface the field's `range_space`.")
    anisotropy: bool = doc(
        False,
        "Let the field's and the surfaces' ranges [depend on direction](spatial.md#anisotropy).",
    )
    barrier: Annotated[PolygonFile, or_just("file")] | None = doc(
        None,
        "Polygons of [land that the fields do not cross](mesh.md#barriers), or `land` for the "
        "built-in shores.",
    )
    standardize: bool = doc(False, "Centre the covariates and scale them to sd 1.")
    effect_precision: Positive | None = doc(
        None, "Of a zero-mean Gaussian prior on every effect. Default: vague on the data's scale."
    )
    priors: PriorSettings = doc(PriorSettings(), "")
    fixed: Values = doc(Values(), "Hyperparameters that are not estimated.")
    presence: PresenceSettings | None = doc(None, "")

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

    @field_validator("terms", "noise")
    @classmethod
    def _known_terms(cls, names: list[str]) -> list[str]:
        listed = [term_named(name).name for name in names if name != climate.NAME]
        for first, second in combinations(listed, 2):
            if sorted(stem_of(first).split("_")) == sorted(stem_of(second).split("_")):
                raise ValueError(f"{second} repeats {first}. Remove one.")
        return names

    @field_validator("covariates")
    @classmethod
    def _no_terms(cls, names: list[str] | None) -> list[str] | None:
        for name in names or []:
            if Group.parse(name):
                raise ValueError(f"{name} is a term. Move it to model.terms.")
        return names

    @field_validator("formula")
    @classmethod
    def _readable(cls, text: str) -> str:
        return parse(text).text

    @model_validator(mode="after")
    def _effects_stated_once(self) -> Self:
        if self.formula is not None and self.covariates is not None:
            raise ValueError("formula takes the place of covariates. Move those into it.")
        return self

    @field_validator("noise")
    @classmethod
    def _lasting_only(cls, names: list[str]) -> list[str]:
        for term in _spelled_out(names, climate.NOISE):
            if not isinstance(term, Lasting):
                raise ValueError(f"{term.name} cannot be a term of the noise. Use site or surface.")
        return names

    @model_validator(mode="after")
    def _a_range_to_share(self) -> Self:
        if self.share_range and all(term.on_sites for term in self.lasting_terms):
            raise ValueError("share_range needs a surface. Add one to model.terms.")
        if self.anisotropy and self.field.absent and all(t.on_sites for t in self.lasting_terms):
            raise ValueError("anisotropy needs a field or a surface. Add surface to model.terms.")
        return self

    @property
    def hurdle(self) -> bool:
        return LIKELIHOODS[self.family].hurdle

    @property
    def builtin_barrier(self) -> bool:
        return self.barrier is not None and self.barrier.file == "land"

    @property
    def field(self) -> terms_field.Field:
        """Without its anisotropy."""
        return terms_field.Field(self.type)

    def field_for(self, spatial: bool) -> terms_field.Field:
        """Data that are `spatial` have one time, and so no space-time field."""
        return terms_field.Field(terms_field.NONE if spatial else self.type, self.anisotropy)

    @property
    def _parsed(self) -> list[Lasting | Group]:
        return _spelled_out(self.terms, climate.TERMS)

    @property
    def noise_terms(self) -> list[Lasting]:
        return [t for t in _spelled_out(self.noise, climate.NOISE) if isinstance(t, Lasting)]

    @property
    def fills_between_nodes(self) -> bool:
        return bool(self.noise) if self.between_nodes is None else self.between_nodes

    @property
    def lasting_terms(self) -> list[Lasting]:
        return [term for term in self._parsed if isinstance(term, Lasting)]

    @property
    def effect_terms(self) -> tuple[EffectTerm, ...]:
        listed = [term for term in self._parsed if isinstance(term, Group)]
        return tuple(dict.fromkeys([*listed, *(self.parsed.terms if self.parsed else [])]))

    @property
    def groups(self) -> list[Group]:
        return [term for term in self.effect_terms if isinstance(term, Group)]

    @property
    def parsed(self) -> Formula | None:
        return None if self.formula is None else parse(self.formula)

    @property
    def stated_covariates(self) -> list[str] | None:
        return self.parsed.covariates if self.parsed else self.covariates

    def columns(self, covariates: list[str]) -> list[str]:
        """The names that it takes from the data. A formula replaces the `covariates`."""
        terms = *self.lasting_terms, *self.noise_terms
        factors = [factor for term in terms for factor in term.factors]
        own = [*(self.parsed.columns if self.parsed else covariates), *factors]
        own += [term.factor for term in self.groups]
        return list(
            dict.fromkeys(own + (self.presence.effects.columns([]) if self.presence else []))
        )

    @property
    def lasting(self) -> list[str]:
        return [term.name for term in self.lasting_terms]

    def built(self, terms: Sequence[str], spatial: bool = False) -> Model:
        """The model, with those of its lasting terms that the data support."""
        kind = self.field_for(spatial).kind
        model = Model.named(kind, terms, self.family, self.share_range, self.anisotropy)
        model, limit = replace(model, effect_terms=self.effect_terms), self.detection_limit
        return replace(model, likelihood=Censored(limit)) if limit else model

    @property
    def has_site_effects(self) -> bool:
        return any(term.on_sites for term in self.lasting_terms)

    @property
    def has_trend(self) -> bool:
        """Whether a surface is multiplied by time."""
        return any("time" in term.factors and not term.on_sites for term in self.lasting_terms)
