"""The errors that parsinv reports to users as one short message."""

ERROR = "parsinv: error"
"""How a command's message of failure starts."""

INTERRUPTED = 130
"""The exit code after Ctrl-C: 128 + SIGINT, as in a shell."""


class ParsinvError(Exception):
    """A fault that the message explains without a traceback. Catch it for all of parsinv's own."""


class InputError(ParsinvError, ValueError):
    """A file, a setting or an argument cannot be used. The message names the place and the fix."""

    about = ""
    """The column that it is about, if there is one."""

    def concerning(self, column: str) -> "InputError":
        self.about = column
        return self


class NumericalError(ParsinvError, ArithmeticError):
    """A factorisation or an iterative solve failed, as it may at extreme hyperparameters."""
