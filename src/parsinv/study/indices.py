"""The `indices` section of a study, with the indices that are known by name."""

import datetime
import re
from typing import Annotated, Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import AfterValidator, model_validator

from parsinv.study.section import Listed, Section, Share, Text, doc, or_just

Period: TypeAlias = Literal["day", "month", "season", "year", "all"]


class Known(NamedTuple):
    element: str
    settings: dict[str, Any]


def _known(element: str, statistic: str, **more: Any) -> Known:
    return Known(element, {"statistic": statistic, **more})


KNOWN = {
    "frost_days": _known("TMIN", "count", below=0),
    "tropical_nights": _known("TMIN", "count", above=20),
    "last_spring_frost": _known("TMIN", "last", below=0, end="07-01"),
    "first_day_tn_below": _known("TMIN", "first", below=0, start="07-01", end="12-31"),
    "maximum_consecutive_frost_days": _known("TMIN", "spell", below=0, start="07-01"),
    "ice_days": _known("TMAX", "count", below=0),
    "tx_days_above": _known("TMAX", "count", above=25),
    "heating_degree_days": _known("TAVG", "degree_days", below=17),
    "cooling_degree_days": _known("TAVG", "degree_days", above=18),
    "growing_degree_days": _known("TAVG", "degree_days", above=4),
    "wetdays": _known("PRCP", "count", at_least=1),
    "dry_days": _known("PRCP", "count", below=0.2),
    "maximum_consecutive_dry_days": _known("PRCP", "spell", below=1),
    "maximum_consecutive_wet_days": _known("PRCP", "spell", at_least=1),
    "max_1day_precipitation_amount": _known("PRCP", "max"),
    "precip_accumulation": _known("PRCP", "sum"),
} | {
    f"{stem}_{statistic}": _known(element, statistic)
    for stem, element in (("tn", "TMIN"), ("tg", "TAVG"), ("tx", "TMAX"))
    for statistic in ("min", "mean", "max")
}
"""With xclim's names and defaults, in °C and mm."""

SIDES = ("below", "above", "at_least")
_PLAIN = ("mean", "sum", "min", "max")


def _day_of_the_year(text: str) -> str:
    try:
        return datetime.date.fromisoformat(f"2000-{text}").strftime("%m-%d")
    except ValueError:
        raise ValueError(f"give a month and a day, such as 07-01, not {text!r}") from None


MonthDay: TypeAlias = Annotated[Text, AfterValidator(_day_of_the_year)]


class Index(Section):
    """A list of [indices](indices.md), for `indices.nc`. A known one needs only its name."""

    name: Text = doc(..., "It starts the names of its variables.")
    statistic: (
        Literal["mean", "sum", "min", "max", "count", "degree_days", "first", "last", "spell"]
        | None
    ) = doc(None, "The last five need a threshold. Default: that of a known `name`.")
    below: float | None = doc(None, "The threshold: values under it count.")
    above: float | None = doc(None, "Or values over it.")
    at_least: float | None = doc(None, "Or values that reach it.")
    by: Period = doc("year", "Seasons start in December. Only whole periods are given.")
    start: MonthDay | None = doc(None, "The first day of each year that counts, such as `07-01`.")
    end: MonthDay | None = doc(None, "The last one. Default: the day before `start`.")
    of: Literal["expected", "observations"] | None = doc(
        None, "Default: the expected value for `mean` and `sum`, and else new observations."
    )
    interval: Share = doc(0.95, "The probability between `_lower` and `_upper`.")

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not re.fullmatch(r"[A-Za-z]\w{0,59}", self.name, re.ASCII):
            raise ValueError(f"the name {self.name!r} must be of letters, digits and _")
        if self.statistic is None and self.name not in KNOWN:
            raise ValueError(f"{self.name} needs a statistic. Known names: {', '.join(KNOWN)}.")
        rule = self.spelled_out
        sides = [side for side in SIDES if getattr(rule, side) is not None]
        if rule.statistic in _PLAIN and sides:
            raise ValueError(
                f"{self.name}: {rule.statistic} takes no threshold. Remove {sides[0]}."
            )
        if rule.statistic not in _PLAIN and len(sides) != 1:
            raise ValueError(
                f"{self.name}: {rule.statistic} needs one of below, above and at_least"
            )
        return self

    @property
    def spelled_out(self) -> "Index":
        """With all that its name stands for, unless it says otherwise."""
        usual = {} if self.statistic else KNOWN[self.name].settings
        own = any(getattr(self, side) is not None for side in SIDES)
        usual = {
            k: x for k, x in usual.items() if getattr(self, k) is None and not (own and k in SIDES)
        }
        linear = usual.get("statistic", self.statistic) in ("mean", "sum")
        return self.model_copy(
            update=usual | {"of": self.of or ("expected" if linear else "observations")}
        )

    @property
    def parts(self) -> list[str]:
        """The ends of its variables' names. A day that may never come also has its chance."""
        dated = self.spelled_out.statistic in ("first", "last")
        return ["mean", "sd", "lower", "upper", *["chance"] * dated]

    @property
    def threshold(self) -> tuple[str, float] | None:
        """Its side and its value."""
        return next(((s, getattr(self, s)) for s in SIDES if getattr(self, s) is not None), None)


def _distinct(indices: list[Index]) -> list[Index]:
    names = [index.name.lower() for index in indices]
    for name in names:
        if names.count(name) > 1 or f"{name}_region" in names:
            raise ValueError(f"two indices would share the name {name}. Rename one.")
    return indices


Indices: TypeAlias = Annotated[
    list[Annotated[Index, or_just("name")]], Listed, AfterValidator(_distinct)
]
