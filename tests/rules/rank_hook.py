"""The `sitecustomize` of the Slurm tests' jobs. It notes where each rank runs, and can hold one."""

import os
import socket
import sys
import time
from pathlib import Path

NOTES = Path(__file__).parent


def hold_between_steps(event, arguments):
    """Wait to be killed before the journal is replaced, if the test has asked for it."""
    if event == "os.rename" and str(arguments[1]).endswith("journal.json"):  # noqa: SIM102
        if os.path.exists(arguments[1]) and (NOTES / "hold").exists():
            (NOTES / "hold").rename(NOTES / "held")
            time.sleep(600)


if sys.orig_argv[1:3] == ["-m", "parsinv"] and "--ranks" in sys.orig_argv:
    job, rank = os.environ["SLURM_JOB_ID"], os.environ["SLURM_PROCID"]
    (NOTES / f"{sys.orig_argv[3]}-{rank}.rank").write_text(f"{socket.gethostname()} {job}")
    sys.addaudithook(hold_between_steps)
