"""The sections of a study that ask for results."""

import os
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from parsinv.study.indices import Indices, Period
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
    or_just,
)


class CheckSettings(Section):
    """What is checked once the fit is made."""

    suspects: bool | None = doc(
        None,
        "List [suspect values](checking.md#suspects) in `suspects.csv` and the report. Default: "
        "with `model.noise`.",
    )


class PolygonFile(Section):
    """Polygons, or just their path."""

    file: Text | None = doc(None, "GeoJSON, a GeoPackage, or a shapefile, which may be zipped.")
    layer: Text | None = doc(None, "Needed if the file has several.")
    where: dict[Text, Texts] = doc({}, "Keep the features with these values: `{STATE: CO}`.")

    @model_validator(mode="after")
    def _of_a_file(self) -> Self:
        if self.file is None and (self.layer or self.where or type(self) is PolygonFile):
            raise ValueError("name the polygons' file")
        return self


Clip: TypeAlias = Annotated[PolygonFile, or_just("file")]


class PlotSettings(Section):
    """The maps."""

    days: Texts | None = doc(None, "Dates or times to map. Default: four, spread over the period.")
    mean_colors: Text = doc(
        "magma", "A Matplotlib colour map. With a link, the default stands for `YlGnBu`."
    )
    sd_colors: Text = doc("viridis", "A Matplotlib colour map.")
    stations: bool = doc(True, "Mark the stations.")
    dpi: Annotated[int, Field(ge=30, le=600)] = doc(110, "Dots per inch.")
    clip: Clip | None = doc(None, "Show only these polygons. A path is short for `{file: …}`.")


def _is_builtin(elevation: str | None) -> bool:
    """Whether the terrain is the installed one. A user's file of that name comes first."""
    return elevation == "builtin" and not os.path.isfile("builtin")


class GridSettings(Section):
    """A regular grid."""

    crs: Text | None = doc(None, "Such as `EPSG:5070`. Default: the data's coordinates.")
    step: Positive | None = doc(None, "The spacing, in its units. Default: about 200 cells across.")
    like: Text | None = doc(None, "A raster whose cells to take, in place of `crs` and `step`.")
    bbox: Box | None = doc(
        None,
        "West, south, east, north, in the data's coordinates. Default: around `clip` or the sites.",
    )
    clip: Clip | None = doc(None, "Fill only these polygons. A path is short for `{file: …}`.")
    format: Literal["netcdf", "geotiff"] = doc(
        "netcdf",
        "`geotiff` adds [GeoTIFF files](gis.md#grids-for-gis) of the grid and the indices.",
    )
    times: Texts | None = doc(
        None, "Dates or times, or `all`. Default: four, spread over the period."
    )
    elevation: Text | None = doc(
        None,
        "`builtin`, for lon/lat data: heights every 1/12° (9 km), a land mask and the distance "
        "to the sea. Or a raster. Default: sea level.",
    )
    extrapolate: bool = doc(
        False,
        "Also fill the cells that maps leave blank: those far from the sites and, for GHCN "
        "without `builtin`, the sea.",
    )

    @model_validator(mode="after")
    def _one_lattice(self) -> Self:
        if self.like and (self.crs or self.step):
            raise ValueError("like brings its own crs and step. Remove those")
        return self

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
    samples: Samples = doc(200, "The joint samples behind `indices`.")
    seed: Natural = doc(0, "Their seed.")


class Region(PolygonFile):
    """A mean over a box, or over each polygon of a file, and over a period."""

    name: Text = doc(..., "Its label; with a `file`, the column of the labels.")
    bbox: Box | None = doc(None, "West, south, east, north. Default: all of the sites' hull.")
    start: Text | None = doc(None, "Default: the first time.")
    end: Text | None = doc(None, "Default: the last time.")

    @model_validator(mode="after")
    def _one_outline(self) -> Self:
        if self.file and self.bbox:
            raise ValueError("give a file or a bbox")
        return self


class SummarySettings(Section):
    """Means over regions and periods from joint samples, for `summaries.nc`."""

    regions: Annotated[list[Region], Field(min_length=1)] = doc(..., "A list.")
    by: Period = doc("all", "Give a mean for each whole period of this kind.")
    weights: Text | None = doc(
        None, "A raster of amounts in each cell, such as people. Default: weights by area."
    )
    thresholds: list[float] = doc([], "Give the probability that each mean exceeds each of these.")
    samples: Samples = doc(200, "Joint samples.")
    seed: Natural = doc(0, "Their seed.")
    elevation: Text | None = doc(
        None, "`builtin` or a raster, as for the grid: means at the ground. Default: sea level."
    )

    @property
    def builtin(self) -> bool:
        return _is_builtin(self.elevation)


class IndexRequest(Section):
    """The sections that indices need, as Python gives them."""

    indices: Annotated[Indices, Field(min_length=1)]
    prediction: PredictionSettings
    summaries: SummarySettings | None = None


class Summing(Section):
    """How a total is taken."""

    area: Annotated[Positive | str, Field(union_mode="left_to_right")] = doc(
        1.0, "Each cell's area, in the units that the values are per: a number, or a column."
    )
    area_units: Text | None = doc(None, "Such as `km²`. They give the total its units.")
    by: Text | None = doc(None, "A column of the cells. Each of its strata gets a total too.")
    centre: bool = doc(False, "Also give the centre of gravity and the effective area occupied.")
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

    withhold: Literal["stations", "regions", "blocks", "future", "gaps", "values"] = doc(
        "stations",
        "Whole stations, squares of the map, blocks of time at all stations, the last such block, "
        "blocks at single stations, or single values.",
    )
    fraction: Share = doc(0.1, "The share to withhold.")
    block_length: Count = doc(3, "The observation times in a block.")
    region_size: Positive | None = doc(
        None, "The side of a square, in km or the data's units. Default: that which makes about 30."
    )
    seed: Natural = doc(0, "The seed of the choice.")
    folds: Annotated[
        Annotated[int, Field(ge=2)] | Annotated[str, Field(pattern=r"[^\d\s.+-]")] | None,
        Field(union_mode="left_to_right"),
    ] = doc(
        None,
        "This many further fits, which withhold every station or region once, or each forecast "
        "from another time; or a column with each value's fold. The main fit uses all data.",
    )

    @model_validator(mode="after")
    def _folds_of_something(self) -> Self:
        usual = type(self).model_fields["fraction"].default
        kinds = ("stations",) if isinstance(self.folds, str) else ("stations", "regions", "future")
        if self.folds and (self.withhold not in kinds or self.fraction != usual):
            raise ValueError(
                "folds withhold every station once, or go with regions or future. Remove withhold "
                "and fraction"
            )
        if self.withhold == "future" and self.fraction != usual:
            raise ValueError("future withholds block_length times. Remove fraction")
        return self
