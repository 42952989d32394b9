"""Rasters, polygons and a small daily network, as GIS programs and users write them."""

import json

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import rasterio
import shapely
import xarray as xr

BOX = (8.0, 46.0, 10.0, 47.5)
FIXED = {"range_space": 150.0, "range_time": 4.0, "sigma": 3.0, "noise_sd": 0.7}
LASTING = {"site_sd": 0.8, "surface_sd": 1.0, "surface_range": 200.0}


def project(crs, x, y, back=False):
    transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    return transformer.transform(x, y, direction="INVERSE" if back else "FORWARD")


def geotiff(path, of, crs=32632, step=2000.0, box=BOX, dates=None, **options):
    """`of(lon, lat)` gives the bands, on cells that cover more than the box."""
    x, y = project(crs or 32632, [box[0] - 0.5, box[2] + 0.5], [box[1] - 0.5, box[3] + 0.5])
    across, up = np.arange(*x, step) + step / 2, np.arange(*y[::-1], -step) - step / 2
    bands = np.array(of(*project(crs or 32632, *np.meshgrid(across, up), back=True)), ndmin=3)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    place = {
        "crs": crs and f"EPSG:{crs}",
        "transform": rasterio.Affine(step, 0, x[0], 0, -step, y[1]),
    }
    with rasterio.open(path, "w", "GTiff", dtype=bands.dtype, **shape, **place, **options) as file:
        file.write(bands)
        file.descriptions = dates or [None] * len(bands)
    return str(path)


def netcdf(path, of, times, step=0.1, box=BOX):
    """`of(lon, lat, k)` gives the layer k. Latitudes fall, as in a reanalysis."""
    lon = np.arange(box[0] - 0.5, box[2] + 0.51, step)
    lat = np.arange(box[3] + 0.5, box[1] - 0.51, -step)
    layers = [of(*np.meshgrid(lon, lat), k) for k in range(len(times))]
    axes = {"valid_time": times, "latitude": lat, "longitude": lon}
    xr.Dataset({"t2m": (list(axes), np.array(layers))}, axes).to_netcdf(path)
    return str(path)


def polygons(path, shapes, crs=4326):
    """`shapes` are by name, in longitudes and latitudes. The format follows the path's end."""
    fine = shapely.segmentize(list(shapes.values()), 0.02)
    moved = shapely.transform(fine, lambda p: np.column_stack(project(crs, *p.T)))
    if path.suffix == ".geojson":
        features = [
            {"type": "Feature", "properties": {"NAME": name}, "geometry": shape.__geo_interface__}
            for name, shape in zip(shapes, moved, strict=True)
        ]
        path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    else:
        names, about = [np.array(list(shapes), object)], {"geometry_type": "Polygon"}
        pyogrio.raw.write(path, shapely.to_wkb(moved), names, ["NAME"], crs=f"EPSG:{crs}", **about)
    return str(path)


def network(days=70, sites=24, start="2021-01-01", seed=0):
    """Daily minima about 0 °C, with a tenth missing. The box's corners have sites."""
    rng = np.random.default_rng(seed)
    corners = shapely.get_coordinates(shapely.box(*BOX))[:4]
    lon, lat = np.r_[corners, rng.uniform(BOX[:2], BOX[2:], (sites - 4, 2))].round(4).T
    weather = np.zeros((days, 3))
    for day, shock in enumerate(rng.normal(size=(days, 3))):
        weather[day] = 0.6 * weather[day - 1] + 2 * shock
    value = weather @ [np.ones(sites), np.sin(lon), lat - 47] + rng.normal(0, 0.8, sites)
    value += rng.normal(0, 0.7, value.shape)
    day, site = np.nonzero(rng.uniform(size=value.shape) > 0.1)
    columns = {"site": [f"s{s:02}" for s in site], "lon": lon[site], "lat": lat[site]}
    return pd.DataFrame(
        columns | {"time": pd.date_range(start, periods=days)[day], "value": value[day, site]}
    )


def sections(**model):
    fixed = FIXED | (LASTING if model.get("terms") else {})
    return {
        "mesh": {"nodes": 45, "at_sites": False},
        "model": {"type": "102", "fixed": fixed} | model,
    }


def study(folder, table, data=None, **more):
    table.to_csv(folder / "table.csv", index=False)
    source = {"source": "table", "files": ["table.csv"], "units": "degC"} | (data or {})
    return {"name": "gis", "data": source} | sections() | more
