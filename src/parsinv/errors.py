"""The errors that parsinv reports to users as one short message."""


class ParsinvError(Exception):
    """A fault that the message explains without a traceback."""


class InputError(ParsinvError, ValueError):
    """A file, a setting or an argument cannot be used as given."""


class NumericalError(ParsinvError, ArithmeticError):
    """A factorisation or an iterative solve failed."""
