"""The sections of a study that ask for results."""

import os
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from parsinv.study.section import (
    Box,
    Count,
    Listed,
    Natural,
    Positive,
    Samples,
    Section,
    Share,
    Text,
    Texts,
    doc,
)


class CheckSettings(Section):
    """What is checked once the fit is made."""

    suspects: bool | None = doc(
        None,
        "List [suspect values](checking.md#suspects) in `suspects.csv` and the report. Default: "
        "with `model.noise`.",
    )


class PlotSettings(Section):
    """The maps."""

    days: Texts | None = doc(None, "Dates or times to map. Default: four, spread over the period.")
    mean_colors: Text = doc(
        "magma", "A Matplotlib colour map. With a link, the default stands for `YlGnBu`."
    )
    sd_colors: Text = doc("viridis", "A Matplotlib colour map.")
    stations: bool = doc(True, "Mark the stations.")
    dpi: Annotated[int, Field(ge=30, le=600)] = doc(110, "Dots per inch.")


def _is_builtin(elevation: str | None) -> bool:
    """Whether the terrain is the installed one. A user's file of that name comes first."""
    return elevation == "builtin" and not os.path.isfile("builtin")


class GridSettings(Section):
    """A regular grid: in degrees for lon/lat data, else in the data's units."""

    step: Positive | None = doc(None, "The spacing. Default: about 200 cells across.")
    bbox: Box | None = doc(None, "West, south, east, north. Default: around the sites.")
    times: Texts | None = doc(
        None, "Dates or times, or `all`. Default: four, spread over the period."
    )
    elevation: Text | None = doc(
        None,
        "`builtin`, for lon/lat data: heights every 1/12° (9 km), a land mask and the distance "
        "to the sea. Or a NetCDF raster. Default: sea level.",
    )
    extrapolate: bool = doc(
        False,
        "Also fill the cells that maps leave blank: those far from the sites and, for GHCN "
        "without `builtin`, the sea.",
    )

    @property
    def builtin(self) -> bool:
        return _is_builtin(self.elevation)


def _sorted_once(values: list[float]) -> list[float]:
    return sorted(set(values))


class Levels(Section):
    """What to tell of the expected value and of a new observation, beyond their sds."""

    quantiles: Annotated[list[Share], Listed, AfterValidator(_sorted_once)] = doc(
        [], "Probabilities, for `expected_quantile` and `observation_quantile`."
    )
    thresholds: Annotated[list[float], Listed, AfterValidator(_sorted_once)] = doc(
        [], "Values, for `expected_exceedance` and `observation_exceedance`."
    )


NO_LEVELS = Levels.model_construct()


class PredictionSettings(Levels):
    """What to predict after the fit."""

    targets: Text | None = doc(None, "A table of places and times, for `predictions.nc`.")
    grid: GridSettings | None = doc(None, "For `grid.nc` and its map. `{}` takes the defaults.")
    gaps: bool = doc(False, "Predict every gap in the stations' records, for `gaps.nc`.")


class Region(Section):
    """A mean over a box and a period."""

    name: Text = doc(..., "Its label.")
    bbox: Box | None = doc(None, "West, south, east, north. Default: all of the sites' hull.")
    start: Text | None = doc(None, "Default: the first time.")
    end: Text | None = doc(None, "Default: the last time.")


class SummarySettings(Section):
    """Means over regions and periods from joint samples, for `summaries.nc`."""

    regions: Annotated[list[Region], Field(min_length=1)] = doc(..., "A list.")
    thresholds: list[float] = doc([], "Give the probability that each mean exceeds each of these.")
    samples: Samples = doc(200, "Joint samples.")
    seed: Natural = doc(0, "Their seed.")
    elevation: Text | None = doc(
        None, "`builtin` or a raster, as for the grid: means at the ground. Default: sea level."
    )

    @property
    def builtin(self) -> bool:
        return _is_builtin(self.elevation)


class Summing(Section):
    """How a total is taken."""

    area: Annotated[Positive | str, Field(union_mode="left_to_right")] = doc(
        1.0, "Each cell's area, in the units that the values are per: a number, or a column."
    )
    times: Texts | None = doc(None, "Default: the cells' own, or else all with values.")
    samples: Samples = doc(500, "Joint samples.")
    seed: Natural = doc(0, "Their seed.")


class TotalSettings(Summing):
    """The total over a table of cells at each time, from joint samples, for `total.nc`."""

    cells: Text = doc(
        ..., "A table with the study's columns of place and covariates. Maps use it too."
    )


class ValidationSettings(Section):
    """Withhold data from the fit and score their prediction, for `validation.nc`."""

    withhold: Literal["stations", "blocks", "gaps", "values"] = doc(
        "stations",
        "Whole stations, blocks of time at all stations, such blocks at single stations, or single "
        "values.",
    )
    fraction: Share = doc(0.1, "The share to withhold.")
    block_length: Count = doc(3, "The observation times in a block.")
    seed: Natural = doc(0, "The seed of the choice.")
    folds: Annotated[int, Field(ge=2)] | None = doc(
        None, "Withhold every station once, in this many further fits. The main fit uses all data."
    )

    @model_validator(mode="after")
    def _folds_of_stations(self) -> Self:
        usual = type(self).model_fields["fraction"].default
        if self.folds and (self.withhold != "stations" or self.fraction != usual):
            raise ValueError("folds withhold every station once. Remove withhold and fraction")
        return self
