"""Raises RBMC's overlaps and sample count until its Monte Carlo error meets a goal."""

from dataclasses import dataclass, replace

import numpy as np

from parsinv.arrays import Array
from parsinv.linalg.partition import Subdomain
from parsinv.linalg.rbmc import Outcome, OverlappingRbmc
from parsinv.linalg.tally import SelectedInverse
from parsinv.progress import log

STANDARD_ERRORS = 3
"""An sd is taken to be right to this many of its Monte Carlo standard errors."""

_MAX_SAMPLES = 256
_MAX_PATCH_NODES = 1600


@dataclass(frozen=True)
class Plan:
    """The subdomains and the sample count, and which of their sizes may grow."""

    subdomains: tuple[Subdomain, ...]
    samples: int
    grow_overlap: bool = False
    grow_rings: bool = False
    grow_samples: bool = False

    def summary(self) -> dict[str, int]:
        """The sample count and the largest overlaps."""
        return {
            "samples": self.samples,
            "overlap": max(subdomain.overlap for subdomain in self.subdomains),
            "space_overlap": max(subdomain.rings for subdomain in self.subdomains),
        }


def refine(
    rbmc: OverlappingRbmc, plan: Plan, accuracy: float, focus: Array
) -> tuple[SelectedInverse, Plan]:
    """Invert, and repeat the subdomains that leave an sd on `focus` less accurate than asked.

    Overlap is tried first, since the error falls geometrically with it. Returns the result and
    the plan that gave it, which misses `accuracy` only if nothing was left to grow.
    """
    goal, total = accuracy / STANDARD_ERRORS, plan.subdomains[-1].stop
    subdomains, samples = list(plan.subdomains), plan.samples
    pending, outcomes = list(range(len(subdomains))), dict[int, Outcome]()
    while pending:
        rbmc.draw(samples)
        inverted = rbmc.invert([subdomains[i] for i in pending], focus)
        outcomes.update(zip(pending, inverted, strict=True))
        missed = [i for i in outcomes if outcomes[i].errors.max() > goal]
        worst = max(outcome.errors.max() for outcome in outcomes.values())
        pending = []
        for i in missed:
            subdomain, errors = subdomains[i], outcomes[i].errors
            can_lengthen = plan.grow_overlap and len(subdomain.extended(total)) < total
            can_widen = (
                plan.grow_rings
                and not rbmc.whole_slices
                and (
                    len(rbmc.extended_nodes(subdomain))
                    < len(rbmc.extended_nodes(subdomain.wider()))
                    <= _MAX_PATCH_NODES
                )
            )
            # A cut in time shows as errors at the slab's ends; a cut in space shows throughout.
            middle = errors[len(errors) // 4 : len(errors) - len(errors) // 4]
            if can_lengthen and (not can_widen or errors.max() > 1.5 * middle.max()):
                subdomains[i] = subdomain.longer()
            elif can_widen:
                subdomains[i] = subdomain.wider()
            else:
                continue
            pending.append(i)
        if missed and not pending and plan.grow_samples and samples < _MAX_SAMPLES:
            samples = int(np.clip(1.2 * samples * (worst / goal) ** 2, 2 * samples, _MAX_SAMPLES))
            pending = list(range(len(subdomains)))
        if pending:
            log.info(
                "  Monte Carlo error up to %.2g%% of an sd: repeating %d of %d subdomains",
                *(100 * worst, len(pending), len(subdomains)),
            )
    result = rbmc.result([outcomes[i] for i in range(len(subdomains))])
    return result, replace(plan, subdomains=tuple(subdomains), samples=samples)
