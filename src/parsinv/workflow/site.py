"""What a profile or `--set-resources` says about the rules that run on several ranks."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import distributions
from typing import Any

from parsinv.errors import InputError

_MEMORY = ("mem", "mem_mb", "mem_mib")
_NAMES = ("backend", "mpi", "mpi_type")
_SNAKEMAKES_DEFAULT = "input.size_mb, 1000)"


class _Implied(int):
    """A count of ranks that the rule's command can use, but that Slurm's executor takes as unset.

    The executor refuses `tasks` beside `tasks_per_node`. A command without `tasks` would be other
    code to Snakemake, which would then repeat a finished fit.
    """

    def __bool__(self) -> bool:
        return False


@dataclass(frozen=True)
class Site:
    """One rule's settings. Without `ranks`, the cores decide."""

    ranks: int | None = None
    sets_memory: bool = False
    backend: str = "native"
    mpi: str = ""
    mpi_type: str | None = None


def read_site(set_resources: Mapping[str, Mapping[str, Any]], rule: str) -> Site:
    """A rule that is given no ranks takes as many as `optimize`."""
    given = {k: getattr(v, "raw", v) for k, v in set_resources.get(rule, {}).items()}
    if re.search(r"\s-", str(given.get("mpi"))):
        raise InputError(
            f"set-resources, {rule}: mpi names a program and takes no options. For srun's "
            "--mpi=TYPE, set mpi_type: TYPE."
        )
    ranks = _ranks(given, rule)
    if ranks is None and rule != "optimize":
        inherited = read_site(set_resources, "optimize").ranks
        ranks = None if inherited is None else int(inherited)
    sets_memory = any(name in given for name in _MEMORY)
    if sets_memory and "mem_mb_per_cpu" in given:
        raise InputError(
            f"set-resources, {rule}: Slurm takes mem_mb, for a node, or mem_mb_per_cpu, for a "
            "rank. Remove one."
        )
    named = {key: str(given[key]).strip("'\"") for key in _NAMES if key in given}
    return Site(ranks, sets_memory, **named)


def _ranks(given: Mapping[str, Any], rule: str) -> int | None:
    def count(name: str) -> int:
        if not str(given[name]).isdecimal() or not int(given[name]):
            raise InputError(
                f"set-resources, {rule}: {name} is {given[name]}. Give a whole number above 0."
            )
        return int(given[name])

    if "tasks_per_node" not in given:
        return count("tasks") if "tasks" in given else None
    if "tasks" in given:
        raise InputError(
            f"set-resources, {rule}: Slurm's executor takes tasks or tasks_per_node. Remove one; "
            "nodes goes with either."
        )
    if count("tasks_per_node") == 1:
        raise InputError(
            f"set-resources, {rule}: Slurm's executor refuses tasks_per_node: 1. For one rank a "
            "node, set tasks and nodes to the same number."
        )
    return _Implied(count("tasks_per_node") * (count("nodes") if "nodes" in given else 1))


def unused_defaults(defaults: Sequence[str]) -> list[str]:
    """The names among `default-resources`, each NAME=VALUE, that the rules' requests override."""
    names = [text.partition("=")[0] for text in defaults if _SNAKEMAKES_DEFAULT not in text]
    if "tasks_per_node" in names:
        raise InputError(
            "default-resources: tasks_per_node is for the rules with ranks. Move it to "
            "set-resources, in place of tasks."
        )
    return [name for name in names if name in (*_MEMORY, "runtime")]


def choose_mpi_type(site: Site, conda: bool) -> None:
    """Tell srun how to start our MPI. The MPICH that comes with parsinv aborts under PMIx.

    The executor drops SLURM_MPI_TYPE from a job's environment, so each job sets it again.
    """
    if site.mpi_type:
        os.environ["SLURM_MPI_TYPE"] = site.mpi_type
    elif site.mpi.endswith("srun") and (conda or any(distributions(name="mpich"))):
        os.environ["SLURM_MPI_TYPE"] = "pmi2"
