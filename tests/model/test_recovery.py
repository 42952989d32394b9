"""Each kind of term is recovered from data that were drawn without parsinv."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import k1

import parsinv

pytestmark = pytest.mark.slow
PLANE = {"columns": {"x": "x", "y": "y"}}


def matern(rng, points, reach, sd):
    distance = np.sqrt(8) / reach * np.linalg.norm(points[:, None] - points, axis=2).clip(1e-9)
    return (
        sd
        * np.linalg.cholesky(distance * k1(distance) + 1e-9 * np.eye(len(points)))
        @ rng.normal(size=len(points))
    )


def assert_covers(curve, truth):
    error = curve["mean"].to_numpy() - truth
    assert np.mean(abs(error) < 2 * curve["sd"]) > 0.75
    assert np.sqrt(np.mean(error**2)) < 0.3 * np.std(truth)


def assert_within(fit, truth):
    """The 95% interval, widened by half, for so many comparisons."""
    for name, value in truth.items():
        row = fit.hyperparameters.loc[name]
        assert (
            1.5 * (row.lower - row.estimate)
            < value - row.estimate
            < 1.5 * (row.upper - row.estimate)
        ), name


def test_smooths_groups_and_walks():
    rng, count = np.random.default_rng(0), 3000
    table = pd.DataFrame({n: rng.uniform(0, 24, count) for n in ("x", "y", "depth", "hour")})
    table = table.assign(time=rng.integers(30, size=count), boat=rng.integers(25, size=count))
    table = table.assign(
        gear=rng.choice(["net", "pot"], count),
        wind=rng.normal(size=count),
        heat=rng.normal(size=count),
    )
    level = [0.6 * rng.normal()]
    for _ in range(29):
        level.append(0.7 * level[-1] + 0.6 * np.sqrt(1 - 0.7**2) * rng.normal())
    walk, (boats, slopes) = (
        np.cumsum(0.2 * rng.normal(size=30)),
        rng.normal(size=(2, 25)) * [[0.5], [0.3]],
    )
    shapes = {
        "net": lambda depth: np.sin(depth / 3),
        "pot": lambda depth: (depth / 12 - 1) ** 2 * 2,
    }
    table["value"] = (
        np.where(table.gear == "net", *(shape(table.depth) for shape in shapes.values()))
        + np.cos(np.pi * table.hour / 12) ** 3
        + boats[table.boat] + slopes[table.boat] * table.heat
        + walk[table.time] * table.wind + np.array(level)[table.time]
        + 0.4 * rng.normal(size=count)
    )  # fmt: skip
    formula = "s(depth, by=gear) + s(hour, period=24, k=16) + (heat || boat) + rw(wind) + ar1(1)"
    fit = parsinv.fit(
        table, data=PLANE, mesh={"nodes": 30}, model={"type": "none", "formula": formula}
    )
    assert fit.converged
    for gear, curve in fit.smooth("depth").groupby("gear"):
        assert_covers(curve, shapes[gear](curve.depth) - shapes[gear](table.depth).mean())
    hours = fit.smooth("hour")
    assert_covers(
        hours, np.cos(np.pi * hours.hour / 12) ** 3 - np.mean(np.cos(np.pi * table.hour / 12) ** 3)
    )
    assert_covers(fit.smooth("wind"), walk)
    assert np.corrcoef(fit.smooth("ar1(1)")["mean"], level)[0, 1] > 0.98
    truth = {"noise_sd": 0.4, "boat_sd": 0.5, "boat_heat_sd": 0.3, "rw_wind_sd": 0.2}
    assert_within(fit, truth | {"ar1_sd": 0.6, "ar1_correlation": 0.7})


@pytest.mark.parametrize("ratio", [1, 3])
def test_anisotropy_and_predictions_in_space(ratio):
    rng, angle = np.random.default_rng(1), np.radians(-60)
    points = rng.uniform(0, 10, (1500, 2))
    turned = points @ [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    signal = matern(rng, turned * [ratio**-0.5, ratio**0.5], 3.0, 1.0)
    table = pd.DataFrame(
        {"x": points[:, 0], "y": points[:, 1], "value": signal + 0.3 * rng.normal(size=1500)}
    )
    model = {"anisotropy": True, "between_nodes": True}
    fit = parsinv.fit(table[:1000], data=PLANE, mesh={"max_edge": 0.25}, model=model)
    truth = {"surface_range_major": 3 * ratio**0.5, "surface_range_minor": 3 / ratio**0.5}
    assert_within(
        fit,
        truth
        | {"surface_sd": 1.0, "noise_sd": 0.3}
        | ({"anisotropy_angle": -60} if ratio > 1 else {}),
    )
    ranges = fit.hyperparameters.estimate
    assert ranges.surface_range_major / ranges.surface_range_minor == pytest.approx(ratio, rel=0.3)
    found, new = fit.predict(table[1000:]), table[1000:]
    covered = abs(found["mean"].values - new.value) < 1.645 * found.observation_sd.values
    assert covered.groupby([new.x < 5, new.y < 5]).mean().between(0.82, 0.97).all()


def test_two_surfaces_find_their_own_ranges():
    rng = np.random.default_rng(2)
    points = rng.uniform(0, 10, (2500, 2))
    value = (
        matern(rng, points, 8.0, 2.0) + matern(rng, points, 0.7, 0.6) + 0.2 * rng.normal(size=2500)
    )
    table = pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "value": value})
    fit = parsinv.fit(
        table, data=PLANE, mesh={"max_edge": 0.2}, model={"terms": ["surface", "surface2"]}
    )
    assert_within(fit, {"surface_range": 8.0, "surface_sd": 2.0, "surface2_sd": 0.6})
    assert fit.hyperparameters.estimate.surface2_range == pytest.approx(0.7, rel=0.3)
