"""The likelihoods, one to a file."""

from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.likelihoods.gaussian import Gaussian

LIKELIHOODS: dict[str, Likelihood] = {"gaussian": Gaussian()}
