"""The operating systems on which parsinv runs."""

import sys

from parsinv.errors import ParsinvError


def require_unix() -> None:
    if sys.platform == "win32":
        raise ParsinvError(
            "parsinv does not run on Windows itself. Run `wsl --install` in PowerShell, then "
            "install and run parsinv in the Linux shell that WSL opens."
        )
