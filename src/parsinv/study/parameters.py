"""The sections of a study whose keys are the names of hyperparameters."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import ConfigDict, Discriminator, Tag, create_model

from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.parameters import Parameter
from parsinv.model.terms import TERMS
from parsinv.model.terms.field import Field
from parsinv.study.section import Positive, Section, Share, doc

_UNITS = {
    "length": ", in km for lon/lat data, else in the data's units",
    "time": ", in the unit of time: hours, days, months or the data's",
    "value": "",
    "shape": "",
}


class RangePrior(Section):
    """P(value < `below`) = `probability`."""

    below: Positive = doc(..., "In the parameter's units.")
    probability: Share = doc(0.05, "")


class SdPrior(Section):
    """P(value > `above`) = `probability`."""

    above: Positive = doc(..., "In the parameter's units: for an sd, the response's or its link's.")
    probability: Share = doc(0.05, "")


def _side(prior: Any) -> str:
    return "below" if "below" in (prior if isinstance(prior, dict) else dir(prior)) else "above"


_AnyPrior = Annotated[
    Annotated[RangePrior, Tag("below")] | Annotated[SdPrior, Tag("above")], Discriminator(_side)
]


class _ByParameter(Section):
    """Beside the keys that every model has, it takes those of terms.

    The study checks them against its own terms.
    """

    model_config = ConfigDict(extra="allow")

    @classmethod
    def knows(cls, key: str) -> bool:
        return super().knows(key) or any(kind.may_declare(key) for kind in TERMS)


def _with_a_key_each(key: Callable[[Parameter], tuple[Any, Any]]) -> Any:
    parts: list[Any] = [Field(anisotropic=True), *LIKELIHOODS.values()]
    keys: dict[str, Any] = {p.name: key(p) for part in parts for p in part.parameters}
    return create_model("Keys", __base__=_ByParameter, **keys)


def _value(parameter: Parameter) -> tuple[Any, Any]:
    return Positive | None, doc(None, f"The {parameter.meaning}{_UNITS[parameter.dimension]}.")


def _prior(parameter: Parameter) -> tuple[Any, Any]:
    kind, side = (RangePrior, "below") if parameter.power < 0 else (SdPrior, "above")
    return kind | None, doc(None, f"Default: {side} {parameter.limit_in_words}.")


class Values(_with_a_key_each(_value)):  # type: ignore[misc]
    """Hyperparameters in natural units."""

    __pydantic_extra__: dict[str, Positive]

    def given(self) -> dict[str, float]:
        return {name: value for name, value in self if value is not None}


class PriorSettings(_with_a_key_each(_prior)):  # type: ignore[misc]
    """Penalised-complexity priors. The paper's simulation defaults to its own: 1 with 0.01."""

    __pydantic_extra__: dict[str, _AnyPrior]

    def given(self) -> dict[str, tuple[float, ...]]:
        """Each limit with its probability."""
        return {name: tuple(dict(prior).values()) for name, prior in self if prior is not None}
