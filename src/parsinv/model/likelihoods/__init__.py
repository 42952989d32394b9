"""The likelihoods, one to a file.

A study is checked against them, so they import SciPy and Numba only when they need them.
"""

from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.likelihoods.binomial import Binomial
from parsinv.model.likelihoods.censored import Censored
from parsinv.model.likelihoods.delta import DeltaGamma, DeltaLognormal
from parsinv.model.likelihoods.gamma import Gamma
from parsinv.model.likelihoods.gaussian import Gaussian
from parsinv.model.likelihoods.lognormal import Lognormal
from parsinv.model.likelihoods.negative_binomial import NegativeBinomial
from parsinv.model.likelihoods.poisson import Poisson
from parsinv.model.likelihoods.student import Student
from parsinv.model.likelihoods.tweedie import Tweedie

LIKELIHOODS: dict[str, Likelihood] = {
    family.name: family()
    for family in (
        *(Gaussian, Student, Poisson, NegativeBinomial, Binomial),
        *(Gamma, Lognormal, Tweedie, Censored, DeltaGamma, DeltaLognormal),
    )
}
