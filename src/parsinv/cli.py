"""The `parsinv` command. Each subcommand imports only what it needs."""

import argparse
import logging
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parsinv import __version__, console
from parsinv.progress import log

if TYPE_CHECKING:
    from parsinv.linalg.parallel import Team

_STAGES = {
    "download": "fetch GHCN files into the shared cache",
    "extract": "take the study's rows from downloaded years",
    "ingest": "read the source into observations.nc",
    "mesh": "triangulate the domain",
    "project": "build A_s, A_t and the covariates",
    "partition": "cut the field into subdomains",
    "optimize": "estimate the hyperparameters (serial or under mpiexec)",
    "posterior": "compute means and sds (serial or under mpiexec)",
    "plot": "draw the maps",
}
_PARALLEL = ("optimize", "posterior")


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

    run = command("run", "run a study's whole workflow; other options go to Snakemake")
    run.add_argument("study", help="a YAML file")
    run.add_argument("--cores", "-c", default="all", help="default: all")

    for name, summary in _STAGES.items():
        stage = command(name, f"stage: {summary}")
        stage.add_argument("study", help="a YAML file, or the study as JSON text")
        if name == "extract":
            stage.add_argument("--year", type=int, action="append", default=[], help="default: all")
        if name in _PARALLEL:
            stage.add_argument("--ranks", type=int, help="stop unless MPI sees this many ranks")
            stage.add_argument(
                "--backend", choices=["native", "petsc"], help="unless the study sets one"
            )
    return parser


def _run_stage(options: argparse.Namespace, team: "Team | None") -> None:
    from parsinv.study import load_study

    study, extra = load_study(options.study), list[Any]()
    if options.command in _PARALLEL:
        study, extra = study.with_backend(options.backend), [team]
    elif options.command == "extract":
        extra = [options.year]
    import_module(f"parsinv.stages.{options.command}").run(study, study.folder, *extra)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and options.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if options.traceback:
        os.environ["PARSINV_TRACEBACK"] = "1"
    console.show_progress()
    team = None
    try:
        if hasattr(options, "ranks"):
            from parsinv.linalg.parallel import Team

            team = Team.world(options.ranks)
            if team.rank:
                log.setLevel(logging.ERROR)
        if options.command == "run":
            from parsinv.workflow import launch

            return launch(Path(options.study), options.cores, rest)
        _run_stage(options, team)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        return console.fail(error, team)
    return 0
