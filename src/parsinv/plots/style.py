"""What all figures share."""

from pathlib import Path

from matplotlib.figure import Figure

from parsinv.base.atomic import atomic


def new_figure(width: float, height: float) -> Figure:
    """In inches. It belongs to no window, so it needs no display."""
    return Figure(figsize=(width, height), layout="constrained")


def literal(text: str) -> str:
    """Users' text, kept from being read as mathematics."""
    return text.replace("$", r"\$")


def pretty_units(units: str) -> str:
    return units.replace("degC", "°C")


def with_units(label: str, units: str) -> str:
    return literal(f"{label} ({pretty_units(units)})" if units else label)


def save(figure: Figure, path: Path, dpi: int = 110) -> None:
    with atomic(path) as partial:
        figure.savefig(partial, format="png", dpi=dpi)
