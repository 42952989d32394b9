"""Remakes a release's `pinned/`, in a clone: `python tests/release/remake.py second`.

The release's source comes from git, and this script starts again with that source on its path.
"""

import inspect
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, suppress
from importlib import import_module
from pathlib import Path

COMMITS = {
    "first": "f6c1e2a",
    "second": "b80d77f",
    "third": "HEAD^{/^Write a program against the third release}",
}
HERE = Path(__file__).resolve().parent
# A key is pinned with each of its choices, or else with the first of these that it takes.
VALUES = ["text", 7, 70, 0.25, True, False, [1, 2, 3, 4], [30, 20]]
# A simulation is Gaussian and isotropic, so it refuses these.
NEVER_TAKEN = [
    *(f"data.truth.{name}" for name in ("dof", "size", "shape", "log_sd", "dispersion", "power")),
    *(f"data.truth.anisotropy_{name}" for name in ("x", "diagonal")),
]
PREFERRED = {
    "data.date_format": "%d/%m/%y",
    "data.encoding": "utf-8",
    "data.country": "US",
    "data.files": ["b.csv"],
    "data.download.base_url": "http://127.0.0.1:9",
    "data.where": {"parameter": "no2"},
    "model.covariates": ["annual"],
    "model.terms": ["climate", "surface:time"],
    "model.noise": ["climate"],
    "model.presence.formula": "depth",
    "model.presence.terms": ["site"],
    "model.presence.priors": {"sigma": {"above": 2}},
    "model.presence.fixed": {"sigma": 2},
    "data.crs": "EPSG:32609",
    **dict.fromkeys(["indices.start", "indices.end"], "03-01"),
    "indices.name": "ice_days",
    **{
        f"{section}.where": {"STATE": "CO"}
        for section in ("model.barrier", "summaries.regions", "plots.clip", "prediction.grid.clip")
    },
    "total.times": ["2012-06-01"],
    "prediction.quantiles": [0.1, 0.9],
    "inference.petsc.options": "-pc_type bjacobi",
    **dict.fromkeys(["data.start", "data.end"], "2012-06-01"),
    **dict.fromkeys(["summaries.regions.start", "summaries.regions.end"], "2012-06-01"),
    "plots.days": ["2012-06-01"],
    "prediction.grid.times": ["2012-06-01"],
    **dict.fromkeys(["model.fixed.power", "optimizer.start.power"], 1.5),
    "model.priors.power.above": 1.5,
    **dict.fromkeys(["plots.mean_colors", "plots.sd_colors"], "cividis"),
}


def keep_checkpoints(work, program, name):
    """The checkpoint after three steps, and the one that `optimize` leaves for `posterior`."""

    def interrupt(record):
        if record.getMessage().startswith("  step 3 "):
            raise KeyboardInterrupt
        return True

    kept, log = Path("checkpoints").absolute(), logging.getLogger("parsinv")
    with chdir(shutil.copytree(".", work / "again")):
        log.addFilter(interrupt)
        assert program.shell("optimize", f"{name}.yaml", *program.RANKS) == 130
        log.removeFilter(interrupt)
        shutil.copytree(f"results/{name}/checkpoint", kept / "interrupted")
        assert program.shell("optimize", f"{name}.yaml", *program.RANKS) == 0
        shutil.copytree(f"results/{name}/checkpoint", kept / "optimized")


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
        if key in NEVER_TAKEN:
            continue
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


def pin(release, work):
    from server import noaa_files, serving

    program, inputs = (import_module(f"release.{release}.{name}") for name in ("program", "inputs"))
    assert Path(program.parsinv.__file__).is_relative_to(work)
    (work / "pinned").mkdir()
    with chdir(work / "pinned"):
        with serving(noaa_files()) as (url, _):
            inputs.write_inputs(url)
            program.run_commands()
        keep_checkpoints(work, program, inputs.CHECKPOINTED)
        for page in Path().rglob("report.html"):  # Its scripts are 5 MB of Plotly's.
            page.write_text(
                re.sub(r"(?s)<script.*?</script>", "", page.read_text("utf-8")), "utf-8"
            )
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
    shutil.rmtree(HERE / release / "pinned", ignore_errors=True)
    shutil.copytree(work / "pinned", HERE / release / "pinned")


def main(release):
    with tempfile.TemporaryDirectory() as work:
        archive = subprocess.check_output(
            ["git", "archive", COMMITS[release], "src", "tests"], cwd=HERE.parents[1]
        )
        subprocess.run(["tar", "-x", "-C", work], input=archive, check=True)
        shutil.rmtree(Path(work, "tests", "release"), ignore_errors=True)
        path = os.pathsep.join([f"{work}/src", f"{work}/tests", str(HERE.parent)])
        again = [sys.executable, __file__, release, work]
        subprocess.run(again, env=os.environ | {"PYTHONPATH": path}, check=True)


if __name__ == "__main__":
    if sys.argv[2:]:
        pin(sys.argv[1], Path(sys.argv[2]))
    else:
        main(sys.argv[1])
