"""Bayesian space-time inference on station data.

The names in `__all__` are the public interface. The modules behind them are not.
"""

from parsinv.errors import InputError, NumericalError, ParsinvError

__version__ = "0.1.0"

__all__ = ["InputError", "NumericalError", "ParsinvError", "__version__"]
