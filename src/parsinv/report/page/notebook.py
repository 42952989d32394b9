"""A fit as a notebook shows it."""

from collections.abc import Mapping
from html import escape

import pandas as pd

from parsinv.report.figures.style import number
from parsinv.results.checks.verdict import Verdict


def as_html(verdict: Verdict, tables: Mapping[str, pd.DataFrame]) -> str:
    """All text is escaped. The classes keep MathJax from reading a `$` in it."""
    headline, warnings, notes = verdict
    parts = [f"<p><strong>{escape(headline)}</strong></p>"]
    if warnings:
        parts += ["<ul>", *(f"<li>{escape(warning)}</li>" for warning in warnings), "</ul>"]
    parts += [f"<p>Note: {escape(note)}</p>" for note in notes]
    for title, table in tables.items():
        shown = table.to_html(escape=True, border=0, na_rep="", float_format=number)
        parts += [f"<h4>{escape(title)}</h4>", shown]
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])
