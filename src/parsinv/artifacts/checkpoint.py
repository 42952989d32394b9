"""Checkpoints of the optimiser.

The optimiser is deterministic, so it resumes by running again from the start while its
evaluations are answered from a journal. Beside the journal, each rank keeps the vectors from
which its next solves start. With them the path is the same to the last digit; on another number
of ranks they are not used, and it is the same to solver tolerance.

Those vectors can be large, so a step is saved only if the work since the last save is worth it.
"""

import json
import shutil
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from parsinv.artifacts.hyperparameters import Step
from parsinv.backends.interface import Need
from parsinv.backends.iterative.backend import Iterative
from parsinv.base.arrays import Array
from parsinv.base.atomic import atomic
from parsinv.base.progress import log
from parsinv.errors import NumericalError
from parsinv.inference.objective import Objective, Point
from parsinv.inference.optimiser.restriction import FACTOR, PROBE, WINDOW
from parsinv.linalg.parallel import Team
from parsinv.posterior.noise import NoiseLevels

FOLDER = "checkpoint"

_DAMAGED = OSError, ValueError, EOFError, zipfile.BadZipFile

_ALWAYS_BYTES = 1 << 24
"""A state up to this size is saved after every step."""

_WORK_PER_SAVE = 50
"""A larger one is saved after this many times as long as its last save took."""


def _kind(phase: str) -> str:
    """The phases of one kind share an objective."""
    return phase if phase in (WINDOW, FACTOR) else PROBE


class Journal:
    """An `Evaluate` that records every step, and replays those that an earlier run recorded."""

    def __init__(
        self, folder: Path, fingerprint: str, team: Team, load: Callable[[str], Objective]
    ) -> None:
        """`load` builds the objective for the phase `WINDOW`, `FACTOR` or `PROBE`."""
        self._folder, self._fingerprint, self._team, self._load = (
            folder / FOLDER,
            fingerprint,
            team,
            load,
        )
        self._entries: list[dict[str, Any]] = team.once(self._read)
        self._next, self._kind = 0, ""
        self._saved, self._due = len(self._entries), 0.0
        self.objective: Objective | None = None
        self.first_phase: str | None = self._entries[0]["phase"] if self._entries else None
        if self._entries:
            log.info("optimize: continuing from the checkpoint after step %d", len(self._entries))

    def __call__(self, phase: str, theta: Array, need: Need) -> Point:
        recorded = self._entries[self._next : self._next + 1]
        if not (
            recorded
            and recorded[0]["phase"] == phase
            and np.allclose(recorded[0]["theta"], theta, 0, 1e-9)
        ):
            del self._entries[self._next :]
            self._saved = min(self._saved, self._next)
            self._record(phase, theta, need)
        entry = self._entries[self._next]
        self._next += 1
        if "failure" in entry:
            raise NumericalError(entry["failure"])
        arrays: dict[str, Any] = {
            k: np.array(v) if isinstance(v, list) else v for k, v in entry["point"].items()
        }
        return Point(**arrays)

    def pilot(self, compute: Callable[[], tuple[NoiseLevels, Array]]) -> tuple[NoiseLevels, Array]:
        """The noise levels and the start of the search, which are computed only once."""
        path = self._folder / "pilot.npz"

        def stored() -> tuple[NoiseLevels, Array] | None:
            with suppress(*_DAMAGED), np.load(path) as kept:
                if str(kept["stamp"]) == self._fingerprint:
                    return NoiseLevels(kept["sites"], kept["coefficients"]), kept["theta"]
            return None

        noise, theta = self._team.once(stored) or compute()
        if self._team.rank == 0:
            with atomic(path) as partial, partial.open("wb") as file:
                np.savez(file, stamp=self._fingerprint, theta=theta, **vars(noise))
        return noise, theta

    @property
    def steps(self) -> list[Step]:
        return [
            Step(
                e["phase"],
                np.array(e["theta"]),
                np.array(e["point"]["gradient"]),
                e["seconds"],
                e["solver_steps"],
            )
            for e in self._entries[: self._next]
            if "point" in e
        ]

    def remove(self) -> None:
        self._team.once(lambda: shutil.rmtree(self._folder, ignore_errors=True))

    def _record(self, phase: str, theta: Array, need: Need) -> None:
        began, kind = time.monotonic(), _kind(phase)
        if self.objective is None or kind != self._kind:
            self.objective = None
            self.objective, self._kind = self._load(kind), kind
            if self._entries and _kind(self._entries[-1]["phase"]) == kind:
                self._restore(self.objective)
        entry: dict[str, Any] = {"phase": phase, "theta": theta}
        try:
            entry["point"] = asdict(self.objective.evaluate(theta, need))
        except NumericalError as error:
            entry["failure"] = str(error)
        backend, seconds = self.objective.backend, time.monotonic() - began
        entry |= {"seconds": seconds, "solver_steps": int(backend.kept.get("steps", 0))}
        entry["plan"] = asdict(backend.engine.schedule) if isinstance(backend, Iterative) else {}
        self._entries.append(json.loads(json.dumps(entry, default=np.ndarray.tolist)))
        self._write(self.objective)
        natural = self.objective.model.parameters.by_name(theta)
        values = ", ".join(f"{name} {value:.4g}" for name, value in natural.items())
        outcome = entry.get("failure", f"{entry['seconds']:.1f} s")
        log.info("  step %d (%s): %s; %s", len(self._entries), phase, values, outcome)

    def _state_path(self) -> Path:
        """Two files alternate, so that a kill between the writes leaves the last step whole."""
        return self._folder / f"rank-{self._team.rank}-{len(self._entries) % 2}.npz"

    def _stamp(self) -> str:
        step = len(self._entries), self._entries[-1]["theta"]
        return f"{self._fingerprint} {self._team.size} {step}"

    def _write(self, objective: Objective) -> None:
        state: dict[str, Any] = objective.backend.kept
        large = sum(np.asarray(array).nbytes for array in state.values()) > _ALWAYS_BYTES
        # The two files must alternate, so an odd number of steps lies between two saves.
        even = (len(self._entries) - self._saved) % 2 == 0
        if even or any(self._team.collect(large and time.monotonic() < self._due)):
            return
        began = time.monotonic()
        with atomic(self._state_path()) as partial, partial.open("wb") as file:
            np.savez(file, stamp=self._stamp(), **state)
        self._team.barrier()
        if self._team.rank == 0:
            with atomic(self._folder / "journal.json") as partial:
                partial.write_text(
                    json.dumps({"fingerprint": self._fingerprint, "steps": self._entries})
                )
        self._saved = len(self._entries)
        self._due = began + _WORK_PER_SAVE * (time.monotonic() - began)

    def _read(self) -> list[dict[str, Any]]:
        try:
            journal = json.loads((self._folder / "journal.json").read_text())
            if journal["fingerprint"] == self._fingerprint:
                return list(journal["steps"])
            log.info("optimize: the checkpoint is from other data or settings, so it is not used")
        except (OSError, ValueError, KeyError, TypeError):
            pass
        return []

    def _restore(self, objective: Objective) -> None:
        if isinstance(objective.backend, Iterative):
            objective.backend.engine.resume(self._entries[-1]["plan"])
        try:
            with np.load(self._state_path()) as archive:
                state = dict(archive)
        except _DAMAGED:
            state = {}
        if all(self._team.collect(str(state.pop("stamp", "")) == self._stamp())):
            objective.backend.kept = state
