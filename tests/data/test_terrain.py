"""The built-in terrain, against places that an atlas gives."""

import numpy as np
import pyproj
import pytest
from helpers import real_data

from parsinv.data.geography import terrain

# lon, lat, then the bounds of the elevation in m and of the distance to the sea in km
LAND = {
    "Denver": (-104.99, 39.74, (1560, 1660), (1150, 1250)),
    "Death Valley": (-116.85, 36.3, (-86, 50), (270, 320)),
    "Miami": (-80.21, 25.78, (0, 15), (0, 5)),
    "Viti Levu": (178.0, -17.8, (400, 1100), (35, 50)),
    "Chukotka, on 180°": (180, 67, (100, 900), (60, 100)),
    "Sahara, on 0°": (0, 25, (200, 400), (1000, 1250)),
    "Summit, Greenland": (-38.46, 72.58, (3150, 3260), (300, 450)),
    "South Pole": (0, -90, (2750, 2880), (1200, 1350)),
    "Lake Michigan": (-87, 43.5, (170, 182), (900, 1100)),
    "Dead Sea": (35.5, 31.5, (-430, -350), (75, 100)),
}
# lon, lat, then the bounds of the distance to land in km
SEA = {
    "Point Nemo": (-123.39, -48.88, (2670, 2700)),
    "North Pole": (0, 90, (690, 720)),
    "Koro Sea, on 180°": (180, -18, (15, 70)),
    "Black Sea": (34, 43, (90, 130)),
}


@pytest.mark.parametrize("name", LAND)
def test_places_on_land(name):
    lon, lat, heights, distances = LAND[name]
    place = np.array([[lon, lat], [lon - 360, lat], [lon + 360, lat]])
    assert terrain.is_land(place).all()
    assert not terrain.distance_to_land(place).any()
    for found, (low, high) in [
        (terrain.elevation(place), heights),
        (terrain.distance_to_sea(place), distances),
        (-30 * np.log(terrain.coast(place)), distances),
    ]:
        assert low <= found[0] <= high
        np.testing.assert_allclose(found, found[0], atol=1e-4)


@pytest.mark.parametrize("name", SEA)
def test_places_at_sea(name):
    lon, lat, (low, high) = SEA[name]
    place = np.array([[lon, lat]])
    assert not terrain.is_land(place)[0]
    assert terrain.elevation(place) == terrain.distance_to_sea(place) == 0
    assert terrain.coast(place) == 1
    assert low <= terrain.distance_to_land(place)[0] <= high


def test_the_largest_lakes_can_count_as_coast():
    """Lake Michigan, Milwaukee's shore, Madison, the Dead Sea and Miami."""
    places = np.array([[-87, 43.5], [-87.93, 43.04], [-89.4, 43.07], [35.5, 31.5], [-80.21, 25.78]])
    km = -30 * np.log(terrain.coast(places, lakes=True))
    assert km[0] == 0 < km[1] < 6
    assert 115 < km[2] < 130
    np.testing.assert_allclose(km[3:], terrain.distance_to_sea(places[3:]))


def test_impossible_places_are_nan():
    places = np.array([[np.nan, 40], [-100, np.nan], [np.inf, 0], [0, 91], [-100, 40]])
    assert terrain.is_land(places).tolist() == [False] * 4 + [True]
    for of in terrain.coast, terrain.elevation, terrain.distance_to_sea, terrain.distance_to_land:
        assert np.isnan(of(places)).tolist() == [True] * 4 + [False]
        assert of(places[:0]).shape == (0,)


@pytest.mark.parametrize(
    "ends", [(-125, 37, -119, 37), (176, 67, -176, 67), (179.5, -16.4, -179.5, -16.9)]
)
def test_the_distance_has_no_steps(ends):
    """Over California's coast and across 180°, it changes no faster than one walks."""
    path = pyproj.Geod(a=6371e3, f=0).inv_intermediate(*ends, del_s=500, return_back_azimuth=True)
    distance = terrain.distance_to_sea(np.column_stack([path.lons, path.lats]))
    inland = (distance[1:] > 0) & (distance[:-1] > 0)
    assert inland.any()
    assert abs(np.diff(distance))[inland].max() < 0.51
    assert abs(np.diff(distance)).max() < 1.5


def test_the_heights_of_real_stations():
    lines = real_data("ushcn/ghcnd-stations.txt").read_text().splitlines()
    stations = np.array([(line[21:30], line[12:20], line[31:37]) for line in lines], float)
    error = terrain.elevation(stations[:, :2]) - stations[:, 2]
    assert np.median(abs(error)) < 16
    assert np.sqrt(np.mean(error**2)) < 92  # Half a cell's shift gives 98 or more.
    assert terrain.distance_to_land(stations[:, :2]).max() < 10
