"""Remakes `pinned/` with the first release: `python tests/release/remake.py`, in a clone.

The release's source comes from git, and this script starts again with that source on its path.
"""

import inspect
import json
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

RELEASE = "f6c1e2a"
HERE = Path(__file__).resolve().parent
# A key is pinned with each of its choices, or else with the first of these that it takes.
VALUES = ["text", 7, 70, 0.25, True, False, [1, 2, 3, 4], [30, 20]]
PREFERRED = {
    "data.date_format": "%d/%m/%y",
    "data.encoding": "utf-8",
    "data.country": "US",
    "data.files": ["b.csv"],
    "data.download.base_url": "http://127.0.0.1:9",
    "model.covariates": ["annual"],
    "inference.petsc.options": "-pc_type bjacobi",
    **dict.fromkeys(["data.start", "data.end"], "2012-06-01"),
    **dict.fromkeys(["summaries.regions.start", "summaries.regions.end"], "2012-06-01"),
    "plots.days": ["2012-06-01"],
    "prediction.grid.times": ["2012-06-01"],
    **dict.fromkeys(["plots.mean_colors", "plots.sd_colors"], "cividis"),
}


def write_inputs(url):
    import scipy.io
    import scipy.sparse as sp
    import yaml
    from helpers import station_table
    from server import download_study

    studies = {
        "ghcn": download_study(url, "cache")
        | {
            "inference": {"partitions": 2, "overlap": 2},
            "plots": {"days": ["2012-01-01"], "dpi": 30},
            "prediction": {
                "targets": "ghcn-targets.csv",
                "grid": {"step": 2, "times": ["2012-01-01"]},
                "gaps": True,
            },
            "summaries": {"regions": [{"name": "all"}], "thresholds": [3], "samples": 8},
            "validation": {"withhold": "values"},
        },
        "plane": {
            "data": {"source": "table", "files": ["plane.csv"], "columns": {"x": "x", "y": "y"}},
            "mesh": {"max_edge": 4, "at_sites": False},
            "model": {"type": "102", "covariates": ["height", "wind"], "standardize": True},
            "inference": {"method": "exact"},
        },
        "sphere": {
            "data": {"source": "table", "files": ["sphere.csv"]},
            "mesh": {"nodes": 42, "time_step": 2},
            "model": {"type": "202", "fixed": {"range_space": 7000, "range_time": 6}},
        },
    }
    for name, study in studies.items():
        Path(f"{name}.yaml").write_text(yaml.safe_dump(study | {"name": name}))
    for name in ("plane", "sphere"):
        table = station_table(steps=9, sphere=name == "sphere").round(3)
        table.to_csv(f"{name}.csv", index=False)
        table[20::30].drop(columns=["site", "value"]).to_csv(f"{name}-targets.csv", index=False)
    Path("ghcn-targets.csv").write_text(
        "lon,lat,elevation,time\n-100,38,500,2012-01-01\n-98.5,40,1200,2011-12-27\n"
    )
    matrix = sp.diags_array([-1.0, 2.2, -1.0], offsets=[-1, 0, 1], shape=(12, 12))
    scipy.io.mmwrite("matrix.mtx", matrix)


def keep_checkpoints(work):
    """The checkpoint after three steps, and the one that `optimize` leaves for `posterior`."""
    from release.program import RANKS, shell

    def interrupt(record):
        if record.getMessage().startswith("  step 3 "):
            raise KeyboardInterrupt
        return True

    kept, log = Path("checkpoints").absolute(), logging.getLogger("parsinv")
    with chdir(shutil.copytree(".", work / "again")):
        log.addFilter(interrupt)
        assert shell("optimize", "ghcn.yaml", *RANKS) == 130
        log.removeFilter(interrupt)
        shutil.copytree("results/ghcn/checkpoint", kept / "interrupted")
        assert shell("optimize", "ghcn.yaml", *RANKS) == 0
        shutil.copytree("results/ghcn/checkpoint", kept / "optimized")


def names():
    import parsinv

    found = {name: getattr(parsinv, name) for name in parsinv.__all__}
    found |= {f"Fit.{name}": v for name, v in vars(parsinv.Fit).items() if name[0] != "_"}
    return {
        name: [
            [p.name, p.kind.name, repr(p.default)]
            for p in inspect.signature(value).parameters.values()
        ]
        if callable(value) and not name.endswith("Error")
        else None
        for name, value in found.items()
    }


def commands():
    from parsinv.cli import _parser

    return {
        name: [word for a in command._actions for word in (*a.option_strings, *(a.choices or ()))]
        for name, command in _parser()._subparsers._group_actions[0].choices.items()
    }


def fields(section, prefix):
    from parsinv.study.reference import _choices, _sections

    for name, field in section.model_fields.items():
        inner = _sections(field.annotation)
        if not inner or field.default is None:
            yield prefix + name, [] if inner else _choices(field.annotation), bool(inner)
        if inner and name != "data":
            yield from fields(inner[0], f"{prefix}{name}.")


def study_keys():
    """For each key its default, unless it is required, and pairs of values given and read."""
    from release.keys import read

    from parsinv import InputError
    from parsinv.study import Study, sources

    listed = [("table", *field) for field in fields(Study, "")]
    for source in ("ghcn", "table", "simulated"):
        listed += [(source, *field) for field in fields(getattr(sources, source.title()), "data.")]
    for source, key, choices, is_section in listed:
        entry = {
            "source": source,
            "key": key,
            "values": [[c, read(source, key, c)] for c in choices],
        }
        with suppress(InputError):
            entry["default"] = read(source, key)
        for value in [PREFERRED[key]] if key in PREFERRED else VALUES:
            with suppress(InputError):
                if not is_section and read(source, key, value) != entry.get("default"):
                    entry["values"].append([value, read(source, key, value)])
                    break
        assert is_section or entry["values"], key
        yield entry


def write_json(name, entries):
    """One entry to a line, so that a difference can be read."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    Path(name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def pin(work):
    from release import program
    from server import noaa_files, serving

    assert Path(program.parsinv.__file__).is_relative_to(work)
    (work / "pinned").mkdir()
    with chdir(work / "pinned"):
        with serving(noaa_files()) as (url, _):
            write_inputs(url)
            program.run_commands()
        keep_checkpoints(work)
        Path("expected").mkdir()
        for name in program.STUDIES:
            write_json(f"expected/{name}.json", program.ask(Path(), name))
        write_json("expected/computed.json", program.compute(Path(), work))
        write_json("expected/names.json", names())
        write_json("expected/commands.json", commands())
        keys = {f"{entry.pop('source')} {entry.pop('key')}": entry for entry in study_keys()}
        write_json("expected/keys.json", keys)
    for file in (work / "pinned").rglob("*"):
        for local in (work, sys.prefix, HERE):
            assert file.is_dir() or os.fsencode(local) not in file.read_bytes(), file
    shutil.rmtree(HERE / "pinned", ignore_errors=True)
    shutil.copytree(work / "pinned", HERE / "pinned")


def main():
    with tempfile.TemporaryDirectory() as work:
        archive = subprocess.check_output(
            ["git", "archive", RELEASE, "src", "tests"], cwd=HERE.parents[1]
        )
        subprocess.run(["tar", "-x", "-C", work], input=archive, check=True)
        path = os.pathsep.join([f"{work}/src", f"{work}/tests", str(HERE.parent)])
        subprocess.run(
            [sys.executable, __file__, work], env=os.environ | {"PYTHONPATH": path}, check=True
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        pin(Path(sys.argv[1]))
    else:
        main()
