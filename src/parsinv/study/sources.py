"""The `data` section of a study, one form for each source."""

import datetime
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args

from pydantic import Field, field_validator, model_validator

from parsinv.model.model import Model
from parsinv.study.parameters import Values
from parsinv.study.section import Box, Count, Natural, Positive, Section, Text, Texts, doc, or_just

MISSING_CODES = ("-9999", "-999", "-999.9", "-9999.9", "-99999")
_OWN_NAMES = ("intercept", "time", "annual", "daily", "northing", "easting", "coast")
TemperatureUnits: TypeAlias = Literal["celsius", "fahrenheit", "tenths_celsius"]
RainUnits: TypeAlias = Literal["mm", "inches", "tenths_mm"]


class Columns(Section):
    """Which column holds what. Letter case and spaces do not matter."""

    site: Text | None = doc(None, "Site id. Default: `site` if present, else sites by position.")
    station_id: Text | None = doc(
        None, "The site id in `stations`. Default: the column that holds the data's ids."
    )
    time: Text | list[Text] = doc(
        "time",
        "Date, date and time, or number; or its parts, such as `[Year, Month, Day]`; or `[]`, for "
        "a [purely spatial study](spatial.md).",
    )
    value: Text = doc(
        "value", "The response. With a column for each station or date, only its label."
    )
    lon: Text | None = doc(None, "Degrees east. Default: `lon`, unless `x` and `y` are given.")
    lat: Text | None = doc(None, "Degrees north. Default: `lat`.")
    x: Text | None = doc(None, "Planar coordinate, in any unit.")
    y: Text | None = doc(None, "Planar coordinate, in the same unit.")
    exposure: Text | None = doc(
        None, "The effort behind a count or an amount, such as hooks. The mean is in proportion."
    )
    trials: Text | None = doc(None, "For `family: binomial`, the number of trials. Default: 1.")

    @model_validator(mode="after")
    def _one_pair(self) -> Self:
        if (self.x is None) != (self.y is None) or (self.x and (self.lon or self.lat)):
            raise ValueError("give either lon and lat, or x and y")
        return self

    @property
    def size(self) -> str | None:
        return self.exposure or self.trials

    @property
    def times(self) -> list[str]:
        return [self.time] if isinstance(self.time, str) else self.time

    @property
    def coordinates(self) -> tuple[str, str]:
        return self.x or self.lon or "lon", self.y or self.lat or "lat"


class RasterSettings(Section):
    """A raster, or just its path."""

    file: Text = doc(..., "NetCDF or GeoTIFF. A glob joins the files of several times.")
    variable: Text | None = doc(None, "In NetCDF. Default: the only one, or the one of that name.")


class Monthly(Section):
    """Fit monthly means of daily values. `true` takes the defaults, which are the WMO's rule."""

    max_missing: Natural = doc(10, "A month that lacks more days is left out.")
    max_consecutive: Natural = doc(4, "So is one that lacks more days in a row.")


class Files(Section):
    """What reading a file may need to be told. Prediction targets are read the same way."""

    date_format: Text | None = doc(
        None, "A `strptime` format, `number` or `excel`. Needed only when dates are ambiguous."
    )
    decimal: Literal[".", ","] | None = doc(None, "The decimal mark. Needed only when ambiguous.")
    encoding: Text | None = doc(
        None, "Default: by byte-order mark, else UTF-8, else Windows-1252 with a warning."
    )
    sheet: Text | None = doc(None, "The sheet of a workbook. Default: the one with the columns.")
    missing: Texts = doc(
        list(MISSING_CODES),
        "Codes for a missing value or covariate, beside an empty cell, `NA` and the like. "
        "A list adds to the default; `[]` keeps the default's numbers as data.",
    )
    duplicates: Literal["mean", "pool", "error"] = doc(
        "mean",
        "Different values for one site and time. `mean` averages replicates, and stops if a column "
        "shows them to be different things; `pool` takes those too; `error` always stops.",
    )

    exclude: Text | None = doc(
        None,
        "A table of values to leave out, by `site`, `start` and `end`, such as a copy of some rows "
        "of [`suspects.csv`](checking.md#suspects).",
    )
    rasters: dict[Text, Annotated[RasterSettings, or_just("file")]] = doc(
        {},
        "[Covariates from rasters](gis.md#covariates-from-rasters), by name: `{ndvi: ndvi.tif}`. "
        "They join the default `model.covariates`.",
    )
    monthly: Monthly | None = doc(None, "")

    @field_validator("monthly", mode="before")
    @classmethod
    def _switched(cls, given: Any) -> Any:
        return ({} if given else None) if isinstance(given, bool) else given

    @field_validator("rasters")
    @classmethod
    def _plain_names(cls, rasters: dict[str, RasterSettings]) -> dict[str, RasterSettings]:
        for name in rasters:
            if not name.strip() or set(name) & set(":()|=") or name in _OWN_NAMES:
                raise ValueError(f"{name!r} cannot name a raster. Choose another plain word.")
        return rasters

    @property
    def codes(self) -> list[str]:
        """All the codes for missing that are in force."""
        return list(dict.fromkeys([*self.missing, *MISSING_CODES])) if self.missing else []


class Download(Section):
    """Where GHCN files come from when the study names none."""

    base_url: Text | None = doc(
        None, "A server with NCEI's layout. Default: NCEI, then NOAA's mirror on AWS."
    )
    cache: Text | None = doc(
        None, "The folder shared by studies. Default: `$PARSINV_CACHE`, else the user's cache."
    )


class Ghcn(Files):
    """Daily temperatures or precipitation from NOAA's GHCN-Daily."""

    source: Literal["ghcn"] = doc(..., "`ghcn`")
    files: Texts = doc(
        [], "Paths or globs. Left out, the years from `start` to `end` are downloaded."
    )
    stations: Text | None = doc(
        None, "`ghcnd-stations.txt`. Default: the files' own coordinates, else downloaded."
    )
    element: Literal["TMAX", "TMIN", "TAVG", "PRCP"] = doc(
        "TMAX", "A temperature, fitted in °C, or [precipitation](inputs.md#rain), in mm."
    )
    units: Literal[TemperatureUnits, RainUnits] | None = doc(
        None, "The units of wide CSV files. Needed only when they cannot be told for certain."
    )
    presumed_zero: Literal["drop", "keep"] = doc(
        "drop", "Days of PRCP with the flag P, “missing, presumed zero”. `keep` fits them as 0 mm."
    )
    start: datetime.date | None = doc(None, "The first day. Default: that of the data.")
    end: datetime.date | None = doc(None, "The last day. Default: that of the data.")
    country: Text | None = doc(None, "The first two letters of the station ids, such as `US`.")
    bbox: Box | None = doc(None, "West, south, east, north. West above east crosses 180°.")
    align_days: bool = doc(
        False, "Move morning readings to the day before, which they describe. TMIN stays."
    )
    min_days_per_year: Natural = doc(
        0, "Keep stations with at least this many values in every year."
    )
    max_stations: Count | None = doc(None, "Keep a random subset of this size.")
    seed: Natural = doc(0, "The seed of that subset.")
    download: Download = doc(Download(), "")

    @model_validator(mode="after")
    def _period(self) -> Self:
        if self.start and self.end and self.start > self.end:
            raise ValueError("start is after end")
        if not self.files and not (self.start and self.end):
            raise ValueError("give files, or start and end so that the years can be downloaded")
        return self

    @model_validator(mode="after")
    def _suits_the_element(self) -> Self:
        if self.units and self.units not in self.possible_units:
            raise ValueError(
                f"units {self.units} do not fit the element {self.element}. "
                f"Set data.units to {' or '.join(self.possible_units)}, or change data.element."
            )
        if self.presumed_zero == "keep" and not self.rain:
            raise ValueError("presumed_zero is for the element PRCP. Remove the key.")
        return self

    @property
    def rain(self) -> bool:
        return self.element == "PRCP"

    @property
    def possible_units(self) -> tuple[str, ...]:
        return get_args(RainUnits if self.rain else TemperatureUnits)

    @property
    def aligns(self) -> bool:
        """Whether any values may move. A morning's minimum is that of its own day, and a
        month's mean hardly changes.
        """
        return self.align_days and self.element != "TMIN" and not self.monthly

    @property
    def years_to_download(self) -> list[int]:
        if self.files or not (self.start and self.end):
            return []
        return list(range(self.start.year, self.end.year + 1))


class Table(Files):
    """Any table with one row for each site and time, or with a column for each station."""

    source: Literal["table"] = doc(..., "`table`")
    files: Texts = doc([], "Paths or globs: CSV, TSV, Parquet, xlsx or station NetCDF.")
    stations: Text | None = doc(None, "A table of coordinates and covariates, one row a site.")
    columns: Columns = doc(Columns(), "")
    crs: Text | None = doc(
        None,
        "The projection of `x` and `y`, such as `EPSG:32609`, so that rasters, polygons and shores "
        "can be placed. They may be in km.",
    )
    where: dict[Text, Texts] = doc(
        {}, "Keep the rows with this value, or one of these, in each column: `{parameter: no2}`."
    )
    start: datetime.date | float | None = doc(
        None, "The first day to keep, or a number if the times are numbers. Default: the data's."
    )
    end: datetime.date | float | None = doc(None, "The last one, which is kept whole.")
    transform: Literal["none", "log", "sqrt"] = doc(
        "none", "Applied to the response. All results are on the transformed scale."
    )
    units: Text | None = doc(None, "The response's units, for labels. Default: the file's own.")

    @model_validator(mode="after")
    def _crs_of_a_plane(self) -> Self:
        if self.crs and not self.columns.x and self.crs.upper() not in ("EPSG:4326", "4326"):
            raise ValueError("crs is that of columns.x and y. With lon and lat, remove it.")
        return self

    @field_validator("where", mode="before")
    @classmethod
    def _cells(cls, given: Any) -> Any:
        """`true` and an empty value stand for such cells."""
        if not isinstance(given, dict):
            raise ValueError("give columns and their values, such as {parameter: no2}")

        def cell(value: Any) -> Any:
            if isinstance(value, list | tuple):
                return [cell(entry) for entry in value]
            if isinstance(value, bool):
                return str(value).lower()
            return "" if value is None else value

        return {name: cell(value) for name, value in given.items()}


class Simulated(Section):
    """The paper's simulation on the unit sphere, or a draw from the model on the plane."""

    source: Literal["simulated"] = doc(..., "`simulated`")
    sites: Count = doc(1620, "Uniformly placed sites.")
    steps: Annotated[int, Field(ge=4)] = doc(100, "Time steps.")
    missing: Annotated[float, Field(ge=0, lt=1)] = doc(
        0.0, "The share of values left out at random."
    )
    seed: Natural = doc(0, "The seed of the data.")
    truth: Values | None = doc(
        None, "Draw from the study's own model and mesh, on a rectangle, with its hyperparameters."
    )
    size: tuple[Positive, Positive] = doc((4200.0, 2200.0), "That rectangle's width and height.")

    @model_validator(mode="after")
    def _whole_truth(self) -> Self:
        names = Model().parameters.names
        if self.truth is not None and set(names) != {"range_time", *self.truth.given()}:
            raise ValueError(f"truth needs {', '.join(names)}")
        return self
