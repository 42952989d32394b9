"""The `parsinv` command. Each subcommand imports only what it needs."""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from parsinv import __version__
from parsinv.base.imports import for_good
from parsinv.base.locks import switch_off_locks
from parsinv.base.progress import log
from parsinv.base.system import require_unix
from parsinv.commands import console
from parsinv.commands.standby.client import hand_over
from parsinv.errors import INTERRUPTED, InputError
from parsinv.workflow.presence import present
from parsinv.workflow.table import STAGES

_CHOICES: tuple[tuple[str, Any, str, str], ...] = (
    ("value", 1, "COLUMN", "the response"),
    ("time", "+", "COLUMN", "the time, or its parts from the year down; or none"),
    ("where", 1, "COLUMN=VALUE", "keep these rows; may be repeated, and * keeps all"),
    ("lon", 1, "COLUMN", "the longitude or the easting"),
    ("lat", 1, "COLUMN", "the latitude or the northing"),
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="parsinv", description="Bayesian space-time inference on station data."
    )
    parser.add_argument("--version", action="version", version=f"parsinv {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        return sub

    init = command("init", "write a commented study to start from")
    init.add_argument(
        "study", type=Path, nargs="?", default="study.yaml", help="default: study.yaml"
    )
    init.add_argument(
        "--source", choices=["table", "ghcn", "simulated"], help="default: table, or by the file"
    )
    init.add_argument(
        "--from", dest="data", metavar="FILE", help="guess the settings from this data file"
    )
    init.add_argument(
        "--stations", metavar="FILE", help="with --from; default: looked for beside the data"
    )
    asked = init.add_argument_group("with --from, in place of a guess or a question")
    for name, size, metavar, meaning in _CHOICES:
        asked.add_argument(
            f"--{name}", nargs=size, action="extend", default=[], metavar=metavar, help=meaning
        )
    init.set_defaults(action=_init)

    example = command("example", "write a small study and its simulated data")
    example.add_argument("folder", type=Path, nargs="?", default=".", help="default: here")
    example.set_defaults(action=_example)

    run = command("run", "run a study's whole workflow; other options go to Snakemake")
    run.add_argument("study", help="a YAML file")
    run.add_argument("--cores", "-c", default="all", help="default: all")
    run.add_argument("--verbose", action="store_true", help="all that Snakemake and stages print")
    run.set_defaults(action=_run)

    predict = command("predict", "predict from a finished fit")
    predict.add_argument("results", type=Path, help="the folder results/NAME")
    predict.add_argument("targets", type=Path, help="a table with the study's column names")
    predict.add_argument("--output", "-o", type=Path, required=True, help=".csv, .parquet or .nc")
    both = "of the expected value and of a new observation"
    predict.add_argument("--quantiles", type=float, nargs="+", metavar="P", help=both)
    predict.add_argument(
        "--thresholds", type=float, nargs="+", metavar="X", help=f"for the exceedance {both}"
    )
    predict.set_defaults(action=_predict)

    update = command("update", "add newer values to a finished fit (serial or under mpiexec)")
    update.add_argument("results", type=Path, help="the folder results/NAME")
    update.add_argument("files", nargs="+", metavar="FILE", help="in the form of the study's data")
    update.add_argument(
        "--forecast", type=float, metavar="TIME", help="how far past them; default: mesh.forecast"
    )
    update.set_defaults(ranks=None, action=_update)

    compare = command("compare", "score fits on the same withheld data")
    compare.add_argument("first", type=Path, help="a folder results/NAME")
    compare.add_argument("others", type=Path, nargs="+", help="folders to set against the first")
    compare.set_defaults(action=_compare)

    meshes = command("meshes", "show how a finished study's results move with the mesh")
    meshes.add_argument("study", type=Path, help="a YAML file")
    meshes.add_argument(
        "--nodes", type=int, nargs="+", default=[], help="default: half and twice the study's"
    )
    meshes.set_defaults(action=_meshes)

    invert = command(
        "invert", "give the selected inverse of a sparse matrix (serial or under mpiexec)"
    )
    invert.add_argument("matrix", type=Path, help="Matrix Market, or .npz from scipy.sparse")
    invert.add_argument("--output", "-o", type=Path, required=True, help="a NetCDF file")
    invert.add_argument("--pattern", action="store_true", help="also the entries on Q's pattern")
    invert.add_argument(
        "--method",
        help="overlapping (default), parallel, recursive, exact, monte_carlo, hutchinson, "
        "probing or basic_rbmc",
    )
    invert.add_argument("--partitions", type=int, help="default: one for 10,000 unknowns")
    invert.add_argument("--overlap", type=int, help="a graph distance; default: 5")
    invert.add_argument("--samples", type=int, help="default: 20")
    invert.add_argument("--seed", type=int, help="default: 0")
    invert.set_defaults(ranks=None, action=_invert)

    paper = command("paper", "run one of the paper's experiments into results/paper")
    paper.add_argument("experiment", choices=["ar1", "fixed", "theta", "estimators"])
    paper.set_defaults(action=_paper)

    for name, declared in STAGES.items():
        where = " (serial or under mpiexec)" if declared.parallel else ""
        stage = command(name, f"stage: {declared.summary}{where}")
        stage.add_argument("study", help="a YAML file, or the study as JSON text")
        stage.set_defaults(action=_stage)
        if declared.yearly:
            stage.add_argument("--year", type=int, action="append", default=[], help="default: all")
        if declared.parallel:
            stage.add_argument("--ranks", type=int, help="stop unless MPI sees this many ranks")
            stage.add_argument(
                "--backend", choices=["native", "petsc"], help="unless the study sets one"
            )
    return parser


def _run(options: argparse.Namespace) -> int:
    if not options.own_process:  # Snakemake takes over its process's signals and logging.
        import subprocess

        return subprocess.call([sys.executable, "-m", "parsinv", *options.arguments])
    from parsinv.commands import run

    return run.run(Path(options.study), options.cores, options.rest, options.verbose, main)


def _init(options: argparse.Namespace) -> None:
    given = {name: vars(options)[name] for name, *_ in _CHOICES if vars(options)[name]}
    if options.data is not None:
        from parsinv.commands import init
        from parsinv.data.guessing.choices import Choices

        if twice := [name for name in ("value", "lon", "lat") if given.get(name, [])[1:]]:
            raise InputError(f"--{twice[0]} takes one column. Give it once.")
        init.run(options.study, options.data, options.stations, options.source, Choices(**given))
    elif stray := [*given, *["stations"] * (options.stations is not None)]:
        raise InputError(f"--{stray[0]} goes with --from, which names the data.")
    else:
        from parsinv.study.template import write_template

        write_template(options.study, options.source or "table")


def _predict(options: argparse.Namespace) -> None:
    from parsinv.commands import predict

    levels = {"quantiles": options.quantiles, "thresholds": options.thresholds}
    predict.run(options.results, options.targets, options.output, **levels)


def _update(options: argparse.Namespace) -> None:
    with for_good() if options.own_process else nullcontext():
        from parsinv.commands import update

    update.run(options.results, options.files, options.forecast, options.team)


def _example(options: argparse.Namespace) -> None:
    from parsinv.commands import example

    example.run(options.folder)


def _compare(options: argparse.Namespace) -> None:
    from parsinv.commands import compare

    compare.run([options.first, *options.others])


def _meshes(options: argparse.Namespace) -> None:
    from parsinv.commands import meshes

    meshes.run(options.study, options.nodes)


def _invert(options: argparse.Namespace) -> None:
    from parsinv.commands import invert

    names = ("method", "pattern", "partitions", "overlap", "samples", "seed")
    given = {name: vars(options)[name] for name in names if vars(options)[name] is not None}
    invert.run(options.matrix, options.output, options.team, **given)


def _paper(options: argparse.Namespace) -> None:
    import_module(f"parsinv.paper.{options.experiment}").run(Path("results", "paper"))


def _stage(options: argparse.Namespace) -> int:
    stage = STAGES[options.command]
    serial = not stage.parallel or (stage.alone and not options.ranks and options.team.size == 1)
    if options.own_process and serial and (code := hand_over()) is not None:
        return code
    with for_good() if options.own_process else nullcontext():
        from parsinv.study import load_study

        study, extra = load_study(options.study), list[Any]()
        stage.load()
    if stage.parallel:
        study, extra = study.with_backend(options.backend), [options.team]
    elif stage.yearly:
        extra = [options.year]
    leads = options.own_process and not (options.team and options.team.rank)
    with present(study.name, stage.name) if leads else nullcontext():
        stage.run(study, study.folder, *extra)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if options.traceback:
        os.environ["PARSINV_TRACEBACK"] = "1"
    switch_off_locks()
    console.show_progress()
    options.rest, options.team = rest, None
    options.arguments, options.own_process = arguments, arguments is None
    try:
        require_unix()
        if hasattr(options, "ranks"):
            from parsinv.linalg.parallel import Team

            options.team = Team.world(options.ranks)
            if options.team.rank:
                log.setLevel(logging.ERROR)
        return options.action(options) or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        return console.fail(error, options.team)
    finally:
        if options.own_process:
            gc.freeze()  # Spares the collections at exit.
