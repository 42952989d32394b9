"""The files that a study names."""

import glob
import os
from collections.abc import Iterable

from parsinv.errors import InputError


def expand(patterns: Iterable[str], key: str) -> list[str]:
    """Each file once, in order. A path that exists is never taken for a glob."""
    found: dict[str, None] = {}
    for pattern in patterns:
        for spelling in (pattern, pattern.replace("\\", "/")):
            path = os.path.expanduser(spelling)
            matches = [path] if os.path.isfile(path) else sorted(glob.glob(path, recursive=True))
            if files := [os.path.normpath(match) for match in matches if os.path.isfile(match)]:
                break
        else:
            raise InputError(
                f"{key}: no file matches {pattern!r}. Relative paths start at the working "
                f"directory, {os.getcwd()}."
            )
        found |= dict.fromkeys(files)
    if not found:
        raise InputError(f"{key}: name at least one file.")
    return list(found)
