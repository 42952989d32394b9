"""HDF5 locks each NetCDF file that it opens, which some network file systems refuse."""

import errno
import os
from pathlib import Path

from parsinv.errors import ParsinvError

_SWITCH = "HDF5_USE_FILE_LOCKING"


def switch_off_locks() -> None:
    """Artifacts appear whole and never change, so they need none.

    It holds for the whole process, so it is for commands only, and before netCDF4 is imported.
    """
    os.environ.setdefault(_SWITCH, "FALSE")


def blame_locks(path: Path, shown: Path) -> None:
    """Raise if a lock is why `path` did not open. NetCDF's own error does not tell."""
    import fcntl

    if os.environ.get(_SWITCH) in ("FALSE", "0"):
        return
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise ParsinvError(f"{shown}: another program is writing it. Close it there.") from error
    except OSError as error:
        if error.errno in (errno.ENOLCK, errno.EOPNOTSUPP):
            raise ParsinvError(
                f"{shown}: its file system refuses the lock that HDF5 takes ({error.strerror}). "
                f"Export {_SWITCH}=FALSE before Python starts."
            ) from error
