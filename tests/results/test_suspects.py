"""Planted errors are named, clean data are not, and nothing is dropped unless it is asked."""

import numpy as np
import pandas as pd
import pytest
from helpers import FIT, PREPARE, Small, command, load, run_stages, snakemake, station_table
from laplace_reference import family_case
from networks import SECTIONS, model, network

import parsinv

slow = pytest.mark.slow


def planted():
    table = network(late=0.2, uneven=0.5)
    day = table.time.dt.day_of_year

    def at(site, first, last):
        return (table.site == site) & day.between(first, last)

    table.loc[at("s003", 100, 100), "value"] += 25
    table.loc[at("s010", 32, 60), "value"] = table.value * 1.8 + 32
    table.loc[at("s020", 250, 365), "value"] += 4
    table.loc[at("s030", 150, 164), "value"] = 17.0
    table.loc[at("s040", 1, 365), ["x", "y"]] = (table[["x", "y"]] + 500) % 1000
    table.loc[at("s050", 1, 365), "value"] -= 12
    return table


@slow
@pytest.mark.parametrize("noise", [[], "climate"])
def test_each_kind_is_found_with_its_place_in_time(noise):
    found = parsinv.fit(planted(), model=model(noise=noise), **SECTIONS).suspects
    rows = {
        (r.site, r.kind): (r.start.day_of_year, r.end.day_of_year) for r in found[::-1].itertuples()
    }
    assert rows["s003", "spike"] == (100, 100)
    assert rows["s010", "units"] == (32, 60)
    assert rows["s020", "step"] == pytest.approx((250, 365), abs=3)
    assert rows["s030", "stuck"] == (150, 164)
    assert rows["s040", "misplaced"] == rows["s050", "misplaced"] == (1, 365)
    assert found.score.is_monotonic_decreasing
    assert "Fahrenheit for Celsius" in found.evidence[found.kind == "units"].item()
    others = found[~found.site.isin([f"s0{n:02}" for n in (3, 10, 20, 30, 40, 50)])]
    assert others[~others.evidence.str.endswith("echo of s010")]["count"].sum() < 5


def test_clean_data_have_none(tmp_path):
    found = parsinv.Fit(Small.write(tmp_path).run()).suspects
    assert found.empty
    assert list(found)[:4] == ["site", "start", "end", "kind"]


def test_a_count_can_be_a_spike(tmp_path):
    small = family_case(tmp_path, "negative_binomial")
    small.table.loc[40, "value"] = 3000
    small.table.to_csv(tmp_path / "table.csv", index=False)
    worst = parsinv.Fit(small.run()).suspects.iloc[0]
    assert (worst.site, worst.start, worst.kind) == (
        *small.table.loc[40, ["site", "time"]],
        "spike",
    )


def test_a_summer_in_fahrenheit_is_listed_though_it_is_never_read(tmp_path):
    days = pd.date_range("2012-07-01", periods=20)
    tenths = np.random.default_rng(0).integers(240, 300, (6, 20))
    tenths[2, 5:12] = 1.8 * tenths[2, 5:12] + 320
    tenths[3, 5:12], tenths[4, 7] = 9999, 800  # A code, and a single slip.
    rows = (
        f"USC0000000{s},{days[d]:%Y%m%d},TMAX,{x},,,7,\n" for (s, d), x in np.ndenumerate(tenths)
    )
    listed = (f"USC0000000{s}  4{s}.0000 -10{s % 3}.0000  {s}00.0 XX PLACE\n" for s in range(6))
    files = {"files": tmp_path / "a.csv", "stations": tmp_path / "stations.txt"}
    for path, lines in zip(files.values(), (rows, listed), strict=True):
        path.write_text("".join(lines))
    data = {"source": "ghcn", "start": "2012-07-01", "end": "2012-07-20", "min_days_per_year": 1}
    data |= {key: str(path) for key, path in files.items()}
    model = {"covariates": [], "fixed": {"range_space": 500, "range_time": 2, "sigma": 1}}
    run_stages({"name": "a", "data": data, "mesh": {"nodes": 30}, "model": model}, tmp_path / "a")
    (found,) = parsinv.Fit(tmp_path / "a").suspects.itertuples()
    assert (found.site, found.start, found.end) == ("USC00000002", days[5], days[11])
    assert (found.kind, found.count) == ("units", 7)
    assert 24 < found.expected < 30


def with_a_spike(root):
    table = station_table(14, 24).replace({"site": {"s004": "=1+1"}})
    row = table.index[table.site == "=1+1"][9]
    table.loc[row, "value"] += 12
    return Small.write(root, table, checks={"suspects": True}), row


def test_the_list_reaches_the_verdict_and_its_copy_leaves_the_value_out(tmp_path):
    small, row = with_a_spike(tmp_path)
    fit = parsinv.Fit(small.run([*FIT, "suspects"]))
    assert any("spike" in text and "=1+1" in text for text in fit.notes)
    assert len(fit.residuals) == len(small.table)
    lines = (small.folder / "suspects.csv").read_text().splitlines()
    assert lines[1].startswith(f"'=1+1,{small.table.time[row]},{small.table.time[row]},spike,1,")
    (tmp_path / "out.csv").write_text("\n".join(lines[:2]))
    found = parsinv.Fit(small.run(data={"exclude": str(tmp_path / "out.csv")}))
    assert sorted(found.residuals.observed) == pytest.approx(sorted(small.table.value.drop(row)))
    assert "1 excluded" in repr(found)
    with pytest.raises(parsinv.InputError, match="Name a copy"):
        small.run(data={"exclude": "results/small/suspects.csv"})


def test_a_gross_value_is_a_warning(tmp_path):
    table = station_table(sites=30, steps=20)
    table.loc[table.index[200], "value"] += 400
    fit = parsinv.Fit(Small.write(tmp_path, table).run([*FIT, "suspects"]))
    assert any("Some data look wrong" in text for text in fit.warnings)


def test_an_exclusion_may_be_open_ended_and_its_faults_are_named(tmp_path):
    small, path = Small.write(tmp_path), tmp_path / "out.csv"
    small.settings["data"]["exclude"] = str(path)
    path.write_text("Site;Start;End\ns001;;\ns002;7;\ns03;1;2\n")
    data = load(small.run(PREPARE), "observations")
    kept = small.table.query("site != 's001' and not (site == 's002' and time >= 7)")
    assert np.nansum(data.value) == pytest.approx(kept.value.sum())
    assert "no values match line 4 (s03)" in data.attrs["warnings"]
    for text, message in (
        ("s001,5,2", "line 2, column end.*Swap"),
        ("s001,soon,2", "line 2, column start"),
    ):
        path.write_text(f"site,start,end\n{text}\n")
        with pytest.raises(parsinv.InputError, match=message):
            small.run(["ingest"])


@slow
def test_the_rule_suspects_and_the_report(tmp_path):
    small, _ = with_a_spike(tmp_path)
    small.settings["model"]["noise"] = ["site"]
    small.settings["inference"] = {"hyperparameters": "integrate"}
    snakemake(small.settings, tmp_path, "suspects")
    assert pd.read_csv(small.folder / "suspects.csv").kind[0] == "spike"
    command("parsinv", "run", "study.yaml", cwd=tmp_path)
    page = (small.folder / "report.html").read_text("utf-8")
    assert "Suspect data" in page
    assert ">=1+1<" in page
