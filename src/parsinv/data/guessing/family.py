"""The family that suits a table's response, and its column of exposures or trials."""

from dataclasses import dataclass, field

import numpy as np

from parsinv.base.arrays import Array
from parsinv.data.checks.codes import likely_codes_in_amounts, looks_like_code
from parsinv.data.guessing.names import called
from parsinv.data.guessing.sample import Sample
from parsinv.data.guessing.values import without_defaults
from parsinv.study.guess import Guess, flow, guessed

_MANY_ZEROS = 0.1  # No continuous family gives so large a share one value.
_SKEWED = 1.0  # The usual rule of thumb for a strong skew.
_OVERDISPERSED = 1.5  # Variance over mean. The field takes up a smaller excess.
_GAMMA_CUMULANT = -0.2  # Below, a lognormal overstates the mean by over 2.5%.
_KNOWN_SIZES = 0.95  # A column with more gaps would cost too many rows.


@dataclass(frozen=True)
class Family:
    """The lines for `model` and for `data.columns`. Where in doubt, they are comments."""

    model: list[Guess] = field(default_factory=list)
    columns: list[Guess] = field(default_factory=list)

    @property
    def hurdle(self) -> bool:
        return any(str(guess.value).startswith("delta_") for guess in self.model)

    @property
    def taken(self) -> bool:
        return any(guess.taken for guess in self.model)


def guess_family(sample: Sample, names: list[str], others: list[str], tows: bool = False) -> Family:
    """For the response in the columns `names`. A size may be among the `others`. `tows` are each
    at a place of their own, where a Tweedie's field would take up their scatter.
    """
    below = [sample.cells(name).str.extract(r"^(?:<=?|≤) *(\d*[.,]?\d+)$")[0] for name in names]
    if limits := [float(cell.replace(",", ".")) for cells in below for cell in cells.dropna()]:
        family = Guess("family", "censored", guessed(why="some values are below a limit"))
        return Family([family, Guess("detection_limit", max(limits), "the largest in the file")])
    value = without_defaults(np.concatenate([sample.numbers(name) for name in names]))
    codes = [float(code) for code in likely_codes_in_amounts(value) if looks_like_code(code)]
    value = np.where(np.isin(value, codes), np.nan, value)
    known = value[np.isfinite(value)]
    if len(np.unique(known)) < 2 or known.min() < 0:
        return Family()
    zeros, skewed = np.mean(known == 0), _skewness(known) > _SKEWED
    share = f"{zeros:.0%} of them zero"
    sizes = {name: without_defaults(sample.numbers(name)) for name in others}
    sizes = {name: size for name, size in sizes.items() if _is_size(size, value)}
    exposures = called("exposure", sizes)
    if (known != np.rint(known)).any():
        if skewed and 0 < zeros < _MANY_ZEROS and not exposures:
            return _family("censored", "skewed amounts, a few of them zero", False)
        if zeros and (skewed or zeros >= _MANY_ZEROS):
            sure = bool(skewed and zeros >= _MANY_ZEROS)
            name = _hurdle(known[known > 0]) if tows and sure else "tweedie"
            return _family(name, f"amounts, {share}", sure, "exposure", exposures, False)
        if skewed:
            return _family("gamma", "positive and skewed", False, "exposure", exposures, False)
        return Family()
    named = len(names) == 1 and bool(called("count", names))
    if trials := [name for name in called("trials", sizes) if _bounds(sizes[name], value)]:
        sure = bool(called("certain trials", trials[:1]) or called("successes", names))
        if sure or not (exposures or named or known.max() == 1):
            why = f"whole numbers, never above {flow(trials[0])}"
            return _family("binomial", why, sure, "trials", trials, True)
    if known.max() == 1:
        return _family("binomial", "presence and absence", True)
    if not (named or skewed or zeros >= _MANY_ZEROS):
        return Family()
    ratio = known.var(ddof=1) / known.mean()
    why = f"counts, {share}, whose variance is {ratio:,.1f} times their mean"
    name = "negative_binomial" if ratio > _OVERDISPERSED else "poisson"
    sure = named or bool(skewed and zeros >= _MANY_ZEROS)
    return _family(name, why, sure, "exposure", exposures, True)


def _hurdle(amounts: Array) -> str:
    """A Gaussian field adds nothing to the third cumulant of the logarithms."""
    logs = np.log(amounts) - np.log(amounts).mean()
    return "delta_gamma" if np.mean(logs**3) < _GAMMA_CUMULANT else "delta_lognormal"


def _family(
    name: str,
    why: str,
    sure: bool,
    role: str = "",
    sizes: list[str] | None = None,
    sized: bool = False,
) -> Family:
    """The size is taken only if `sized`, since amounts may be divided by their effort already."""
    model = [Guess("family", name, guessed(why=why) if sure else f"perhaps: {why}", sure)]
    if not sizes:
        return Family(model)
    if sure and sized:
        return Family(model, [Guess(role, sizes[0], guessed(sizes[1:], "by its name"))])
    note = "unless the values are per unit of it" if sure else f"perhaps, with family {name}"
    return Family(model, [Guess(role, sizes[0], note, taken=False)])


def _skewness(values: Array) -> float:
    """Without the farthest thousandth, which may be codes or slips."""
    values = values[values <= np.quantile(values, 0.999, method="higher")]
    return float(np.mean((values - values.mean()) ** 3) / (values.std() ** 3 or 1))


def _is_size(size: Array, value: Array) -> bool:
    if len(size) != len(value):
        return False
    size = size[np.isfinite(value)]
    return bool(np.isfinite(size).mean() >= _KNOWN_SIZES and not (size <= 0).any())


def _bounds(size: Array, value: Array) -> bool:
    return not ((value > size) | (size % 1 > 0)).any()
