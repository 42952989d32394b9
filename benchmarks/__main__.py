"""`make bench`: runs the headline parts, those named, or `all`, and writes a table."""

import argparse
from collections.abc import Callable
from functools import partial

import psutil

from benchmarks import (
    ablation,
    families,
    fits,
    formulas,
    gallery,
    index,
    ingestion,
    inversion,
    lasting_sds,
    office,
    peers,
    prediction,
    ranks,
    scattered,
    small_fits,
    solvers,
    spatial,
    speed,
    surveys,
    suspects,
    uncertainty,
    weather,
)
from benchmarks.common import WORK, Rows, UnavailableError
from parsinv.paper.common import write_table

PARTS: dict[str, Callable[[bool], Rows]] = {
    "small": fits.small,
    "year": fits.year,
    "full": fits.full,
    "real": fits.real,
    "climate-years": weather.years,
    "large": speed.large,
    "defaults": speed.defaults,
    "fine-rain": speed.fine_rain,
    "ranks": ranks.ranks,
    "fine": fits.fine,
    "finest": fits.finest,
    "pass": inversion.one_pass,
    "peers": peers.peers,
    "recommended": uncertainty.recommended,
    "weather": weather.weather,
    "calibration": uncertainty.calibration,
    "gaps": uncertainty.gaps,
    "other-data": uncertainty.other_data,
    "suspects": suspects.suspects,
    "totals": small_fits.totals,
    "each-station": small_fits.each_station,
    "gallery": gallery.gallery,
    "networks": weather.networks,
    "surveys": surveys.surveys,
    "formulas": formulas.formulas,
    "cod": index.cod,
    "cod-meshes": index.meshes,
    "index-coverage": index.coverage,
    "satellite-choice": spatial.choice,
    "satellite": spatial.satellite,
    "satellite-peers": partial(spatial.satellite, with_peers=True),
    "growth": spatial.growth,
    "lasting-sds": lasting_sds.lasting_sds,
    "rain": families.rain,
    "colorado": office.colorado,
    "indices": office.indices,
    "frost": office.frost,
    "update": office.update,
    "forecasts": office.forecasts,
    "lakes": office.lakes,
    "prediction": prediction.prediction,
    "ingest": ingestion.ingest,
    "scattered": scattered.scattered,
    "backends": fits.backends,
    "solvers": solvers.solvers,
    "ablation": ablation.ablation,
}
HEADLINE = ["small", "cod", "satellite", "rain", "recommended", "full"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(PARTS)}")
parser.add_argument("--quick", action="store_true", help="smaller problems")
options = parser.parse_args()
if unknown := set(options.parts) - {*PARTS, "all"}:
    parser.error(f"unknown parts: {', '.join(unknown)}")

WORK.mkdir(parents=True, exist_ok=True)
rows = []
for name in PARTS if "all" in options.parts else options.parts or HEADLINE:
    before = psutil.cpu_times()
    try:
        for row in PARTS[name](options.quick):
            rows.append(row)
            print(*row, sep=": ", flush=True)
    except UnavailableError as reason:
        rows.append((name, f"not run: {reason}"))
        print(*rows[-1], sep=": ", flush=True)
    after = psutil.cpu_times()
    stolen = getattr(after, "steal", 0) - getattr(before, "steal", 0)
    if stolen > 0.03 * (total := sum(after) - sum(before)):
        rows.append(
            (name, f"disturbed: the virtual machine's host took {stolen / total:.0%} of the time")
        )
        print(*rows[-1], sep=": ", flush=True)
    write_table(WORK / "results.md", ["Work", "Result"], rows)
