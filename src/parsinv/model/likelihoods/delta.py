"""Hurdle families: an amount that is either zero, or positive with a family of its own.

Each is the likelihood of the positive values alone. Whether a value is positive is a second,
binomial fit, and `HurdlePredictive` joins the two.
"""

from parsinv.model.likelihoods.gamma import Gamma
from parsinv.model.likelihoods.lognormal import Lognormal


class DeltaGamma(Gamma):
    name, atom, hurdle = "delta_gamma", True, True


class DeltaLognormal(Lognormal):
    name, atom, hurdle = "delta_lognormal", True, True
