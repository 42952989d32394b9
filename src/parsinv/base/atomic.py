"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from parsinv.errors import ParsinvError


@contextmanager
def atomic(path: Path, shared: bool = False) -> Iterator[Path]:
    """Yield a hidden path to write to, which becomes `path` once it is complete and on disk.

    What a killed writer leaves is replaced by the next one. In a `shared` folder, where two
    writers may meet, each gets its own name instead.
    """
    partial = path.with_name(f".{path.name}.{os.urandom(4).hex() + '.' if shared else ''}partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        with partial.open("rb") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        cause = getattr(error, "strerror", None) or error
        raise ParsinvError(
            f"{path}: could not be written ({cause}). Check the free space and the permissions."
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()
