"""The observations, reduced to what the lasting terms need."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from parsinv.backends.iterative.reduction import Located, touching
from parsinv.base.arrays import Array, Sparse
from parsinv.data.design.batches import runs
from parsinv.data.design.components import Components
from parsinv.data.design.regression import Regression
from parsinv.linalg.lasting.coarse import CoarseSpace
from parsinv.linalg.lasting.coupling import Coupling, Incidence
from parsinv.linalg.parallel import Team
from parsinv.linalg.rows import Rows
from parsinv.model.meshes.projection import Interpolation
from parsinv.model.terms.unknowns import Unknowns


@dataclass(frozen=True)
class LastingProblem:
    """`at_knots` is (knot, profile), for the components' distinct profiles of time.

    Site s lies at `places[s]` in `faces[s]`, and has values of about the weight `counts[s]`.
    """

    unknowns: Unknowns
    space: CoarseSpace
    at_knots: Array
    places: Array
    faces: Array
    counts: Array

    @property
    def coupling(self) -> Coupling:
        return self.space.coupling


def reduce_lasting(
    data: Located, components: Components, unknowns: Unknowns, regression: Regression, rows: Rows
) -> tuple[LastingProblem, Array]:
    """The problem, and the loads on v of Z, the regression's mixing of (covariates, value).

    Past the last values, the field stands in for the lasting terms less with each step. So the
    coarse basis fades as the residuals do, which cuts the probes' error in a forecast tenfold.
    """
    distinct, profile = np.unique(components.profiles, axis=0, return_inverse=True)
    at_knots = np.array([np.interp(data.time_mesh.knots, data.times, g) for g in distinct]).T
    ahead = ((data.time_mesh.knots - _last_time(data, rows.team)) / data.time_mesh.step).clip(0)
    fading = np.clip(regression.autocorrelation, 0, 1) ** ahead
    shapes = fading[:, None] * at_knots / abs(at_knots).max(axis=0).clip(1e-300)
    left, sizes, _ = np.linalg.svd(shapes, False)
    basis = left[:, sizes >= 1e-6 * sizes[0]]
    seen, grams, sums = _read(data, distinct.T, basis, regression.mixing, rows)

    sites, nodes = len(data.faces), len(data.mesh.nodes)
    at_sites = unknowns.rows(data.sites, np.arange(sites), components.weights.T)
    design = unknowns.by_site(data.sites, components.weights, profile)
    on_z = basis.shape[1] * nodes
    index = np.hstack([data.sites.index + start for start in range(0, on_z, nodes)])
    whole = Interpolation(
        np.hstack([index, on_z + at_sites.index]),
        np.hstack([np.tile(data.sites.weights, basis.shape[1]), at_sites.weights]),
    )
    column = np.r_[np.arange(basis.shape[1]).repeat(3), basis.shape[1] + profile[unknowns.owner]]
    coarse = whole.by_group(column, grams.shape[1], on_z + unknowns.size)
    blocks = sp.csr_array(sp.bsr_array((grams, np.arange(sites), np.arange(sites + 1))))
    gram = sp.csr_array(coarse.T @ (blocks @ coarse))

    corners, weights = data.sites.index.astype(np.uint32), np.ascontiguousarray(data.sites.weights)
    coupling = Coupling(rows, nodes, seen, corners, weights, design, gram[on_z:, on_z:])
    places = data.sites.points(data.mesh)
    on_sites = np.r_[np.zeros(basis.shape[1], bool), unknowns.on_sites]
    points = np.concatenate([places if flag else data.mesh.nodes for flag in on_sites])
    surfaces = np.r_[0:on_z:nodes, on_z + unknowns.starts[:-1]][~on_sites]
    in_faces = np.hstack([data.mesh.faces + start for start in surfaces])
    wanted = _neighbours(in_faces, len(points)) + _neighbours(whole.index, len(points))
    space = CoarseSpace(coupling, basis, gram, points, wanted)
    counts = components.counts * seen.mean_weight(rows.team)
    problem = LastingProblem(unknowns, space, at_knots, places, data.faces, counts)
    return problem, (design.T @ sums.reshape(len(sums), -1).T).T


def _last_time(data: Located, team: Team) -> float:
    """With values. An empty last day alone, as aligned days can leave, is an ordinary gap.

    Under a family, each rank can read only its own values.
    """
    seen = (data.read.rows(times).time_index for times in reversed(list(runs(data.read.starts))))
    last = max(team.collect(next((int(index[-1]) for index in seen if len(index)), -1)))
    return float(data.times[last if last + 2 < len(data.times) else -1])


def _read(
    data: Located, profiles: Array, basis: Array, mixing: Array, rows: Rows
) -> tuple[Incidence, Array, Array]:
    """This rank's observations, and two sums over all ranks for each site: the Gram matrix of
    (basis, profiles), and Z times the profiles.
    """
    located, times, counted = touching(data, rows)
    both = np.hstack([located.matrix(len(basis)) @ basis, profiles])
    sites, width = len(data.faces), both.shape[1]
    grams, sums = np.zeros((sites, width**2)), np.zeros((len(mixing), sites, profiles.shape[1]))
    counts, visited = np.zeros(len(data.times), np.int64), [np.zeros(0, np.uint32)]
    weights = [np.zeros(0)]
    for batch in data.read.batches(times):
        weights += [] if batch.weight is None else [batch.weight]
        visited.append(batch.site_index.astype(np.uint32))
        some, per_time = np.unique(batch.time_index, return_counts=True)
        counts[some] = per_time
        pattern, once = (batch.site_index, np.r_[0, np.cumsum(per_time)]), counted[some, None]
        shape = sites, len(some)
        squares = (both[some, :, None] * both[some, None]).reshape(len(some), width**2)
        grams += sp.csc_array((batch.weights, *pattern), shape) @ (once * squares)
        for total, values in zip(sums, mixing @ batch.stack, strict=True):
            total += sp.csc_array((batch.weights * values, *pattern), shape) @ (
                once * profiles[some]
            )
    own = slice(times.start, times.stop)
    seen = Incidence(
        starts=np.r_[0, np.cumsum(counts[own])],
        site=np.concatenate(visited),
        weights=np.concatenate(weights),
        left=located.index[own, 0] - rows.start,
        shares=located.weights[own],
        profiles=np.ascontiguousarray(profiles[own]),
        first=int(rows.team.sum(counts * counted)[: times.start].sum()),
    )
    return seen, rows.team.sum(grams).reshape(sites, width, width), rows.team.sum(sums)


def _neighbours(groups: Array, size: int) -> Sparse:
    """Joins the unknowns in each row of `groups`."""
    members = Interpolation(groups, np.ones(groups.shape)).matrix(size)
    return sp.csr_array(members.T @ members)
