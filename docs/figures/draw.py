"""Draws the manual's pictures: `python docs/figures/draw.py results`.

That folder holds the results of the example, and of the studies in weather.md (on the US
Historical Climatology Network), air-quality.md and surveys.md.
"""

import sys
from pathlib import Path

import cartopy.crs as ccrs
import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from PIL import Image

import parsinv
from parsinv.report.figures.coastlines import outline
from parsinv.results.predictions.lasting import Parts

DAY = "2012-03-20"
HERE = Path(__file__).parent
DEGREES, US = ccrs.PlateCarree(), ccrs.AlbersEqualArea(-96, 37.5, standard_parallels=(29.5, 45.5))
GERMANY = ccrs.LambertAzimuthalEqualArea(10.5, 51)


def panel(axes, values: xr.DataArray, title: str, colours: str, levels, units="°C") -> None:
    scale = BoundaryNorm(levels, colormaps[colours].N, extend="both" if levels[0] else "max")
    project, cells = axes.projection.transform_points, np.meshgrid(values.lon, values.lat)
    x, y, _ = project(DEGREES, *cells).transpose(2, 0, 1)
    image = axes.pcolormesh(x, y, values, cmap=colours, norm=scale, shading="nearest")
    for layer, width in (("states", 0.3), ("countries", 0.6), ("gshhs", 0.6)):
        line = outline(layer)
        near = (abs(line - np.mean(cells, axis=(1, 2))) < [45, 22]).all(axis=1)
        line = np.where(near[:, None], line, np.nan)
        axes.plot(*project(DEGREES, *line.T).T[:2], color="0.25", linewidth=width)
    x, y = (along[values.notnull().values] for along in (x, y))
    room = 0.02 * np.ptp(x) * np.array([-1, 1])
    xlim, ylim = (np.array([along.min(), along.max()]) + room for along in (x, y))
    axes.set(xlim=xlim, ylim=ylim, title=title)
    axes.figure.colorbar(image, ax=axes, location="bottom", label=units, aspect=35, pad=0.02)


def row(panels: int, height: float, projection=US):
    figure = Figure((12, height), layout="constrained")
    return figure, figure.subplots(1, panels, subplot_kw={"projection": projection})


def shrink(picture: Path, name: str) -> None:
    small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(HERE / name, optimize=True)


def save(figure: Figure, name: str) -> None:
    figure.savefig(HERE / name, dpi=120)
    shrink(HERE / name, name)


def hot_days(folder: Path) -> None:
    found = xr.load_dataset(folder / "indices.nc").squeeze()
    figure, (left, right) = row(2, 4.9)
    days = [0, 1, 5, 10, 20, 40, 60, 90, 120, 150]
    panel(left, found.tx_days_above_mean, "Days above 35 °C in 2012", "YlOrRd", days, "days")
    panel(right, found.tx_days_above_sd, "Their sd", "Purples", np.arange(0, 19, 2), "days")
    save(figure, "weather.png")


def pm10(folder: Path) -> None:
    found, units = xr.load_dataset(folder / "indices.nc").squeeze(), "µg/m³"
    sites = xr.load_dataset(folder / "observations.nc")
    sites = sites.isel(site=xr.load_dataset(folder / "projection.nc").site_count.values > 0)
    figure, (first, second, third) = row(3, 5.6, GERMANY)
    panel(first, found.annual_mean_mean, "Mean PM10 in 2005", "YlOrBr", np.arange(10, 25, 2), units)
    levels = np.arange(3, 11) / 5
    panel(second, found.annual_mean_sd, "Its sd, and the fitted stations", "Purples", levels, units)
    second.scatter(sites.lon, sites.lat, s=8, c="black", linewidths=0, transform=DEGREES)
    levels = np.arange(0, 15, 2)
    panel(third, found.days_over_50_mean, f"Days above 50 {units}", "Reds", levels, "days")
    save(figure, "air-quality.png")


def one_day(folder: Path) -> None:
    fit = parsinv.Fit(folder)
    day = fit.grid(step=0.1, times=[DAY], elevation="builtin").squeeze("time")
    stations = xr.load_dataset(fit.folder / "observations.nc").sel(time=DAY)
    withheld = xr.load_dataset(fit.folder / "projection.nc").get("withheld")
    fitted = stations.value.notnull().values
    if withheld is not None:
        fitted &= ~withheld.sel(time=DAY).values.astype(bool)
    stations = stations.isel(site=fitted)
    warmth = ("RdYlBu_r", np.arange(-4, 33, 2))

    figure, (left, right) = row(2, 4.9)
    panel(left, day["mean"], "Maximum temperature on 20 March 2012", *warmth)
    panel(
        right, day.sd, "Its standard deviation, and the stations", "Purples", np.arange(3, 11) / 5
    )
    right.scatter(stations.lon, stations.lat, s=2, c="black", linewidths=0, transform=DEGREES)
    save(figure, "us.png")

    cells = np.stack(np.meshgrid(day.lon, day.lat), axis=-1).reshape(-1, 2)
    cells[day["mean"].isnull().values.ravel()] = np.nan
    field = Parts(fit._fit, cells).anomaly(day.time.values[None])["mean"].reshape(day.sd.shape)
    field = day["mean"].copy(data=field).where(day["mean"].notnull())
    figure, (first, second, third) = row(3, 3.6)
    panel(first, day["mean"] - field, "Effects and lasting terms: the climate", *warmth)
    panel(second, field, "+ the field: the day's weather", "RdBu_r", np.arange(-18, 19, 4))
    panel(third, day["mean"], "= the expected value", *warmth)
    save(figure, "parts.png")


if __name__ == "__main__":
    results = Path(sys.argv[1])
    one_day(results / "us-2012")
    hot_days(results / "us-2012")
    pm10(results / "pm10")
    shrink(results / "cod/maps/total.png", "survey.png")
    shrink(results / "example/maps/fitted.png", "example.png")
