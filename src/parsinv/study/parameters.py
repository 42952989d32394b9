"""The sections of a study whose keys are the names of hyperparameters."""

from collections.abc import Callable
from typing import Any

from pydantic import create_model

from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.parameters import Parameter
from parsinv.model.terms.field import Field
from parsinv.study.section import Positive, Section, Share, doc

_UNITS = {
    "length": ", in km for lon/lat data, else in the data's units",
    "time": ", in the unit of time: hours, days, months or the data's",
    "value": "",
}


class RangePrior(Section):
    """P(range < `below`) = `probability`."""

    below: Positive = doc(..., "In the range's units.")
    probability: Share = doc(0.05, "")


class SdPrior(Section):
    """P(sd > `above`) = `probability`."""

    above: Positive = doc(..., "In the response's units.")
    probability: Share = doc(0.05, "")


def _with_a_key_each(key: Callable[[Parameter], tuple[Any, Any]]) -> Any:
    parts: list[Any] = [Field(), *LIKELIHOODS.values()]
    keys: dict[str, Any] = {p.name: key(p) for part in parts for p in part.parameters}
    return create_model("Keys", __base__=Section, **keys)


def _value(parameter: Parameter) -> tuple[Any, Any]:
    return Positive | None, doc(None, f"The {parameter.meaning}{_UNITS[parameter.dimension]}.")


def _prior(parameter: Parameter) -> tuple[Any, Any]:
    kind, side = (RangePrior, "below") if parameter.power < 0 else (SdPrior, "above")
    return kind | None, doc(None, f"Default: {side} {parameter.limit_in_words}.")


class Values(_with_a_key_each(_value)):  # type: ignore[misc]
    """Hyperparameters in natural units."""

    def given(self) -> dict[str, float]:
        return {name: value for name, value in self if value is not None}


class PriorSettings(_with_a_key_each(_prior)):  # type: ignore[misc]
    """Penalised-complexity priors. The paper's simulation defaults to its own: 1 with 0.01."""

    def given(self) -> dict[str, tuple[float, ...]]:
        """Each limit with its probability."""
        return {name: tuple(dict(prior).values()) for name, prior in self if prior is not None}
