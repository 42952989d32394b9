"""The scripts of the report's page, and the policy that lets only them run."""

import base64
import hashlib
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from parsinv.errors import ParsinvError

_OWN = (
    "explorer_data.js",
    "explorer_legend.js",
    "explorer_map.js",
    "explorer_series.js",
    "explorer.js",
)


def scripts() -> list[str]:
    """Plotly.js with its licence, taken from its package without importing that, and our own."""
    package = find_spec("plotly")
    if package is None or package.origin is None:
        raise ParsinvError("The report needs the plotly package: pip install plotly.")
    library = Path(package.origin).parent / "package_data" / "plotly.min.js"
    own = [(files("parsinv.report.page") / name).read_text("utf-8") for name in _OWN]
    return [library.read_text("utf-8"), *own]


def policy(allowed: list[str]) -> str:
    """A Content-Security-Policy under which the page can fetch nothing."""
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in allowed)
    sources = " ".join(f"'sha256-{digest}'" for digest in digests) or "'none'"
    return (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data: blob:; "
        f"style-src 'unsafe-inline'; script-src {sources}"
    )
