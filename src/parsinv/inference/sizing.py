"""Chooses the partition, and estimates the memory and time that a problem needs."""

from dataclasses import dataclass

import numpy as np

from parsinv.backends.iterative.sparse_mesh import dissection_of
from parsinv.backends.method import PIVOT_SHARE, SOLVER_SHARE, Plan
from parsinv.base.arrays import Array
from parsinv.inference.cost import Shape, sparse_cost
from parsinv.linalg.operators.waves import bands_of
from parsinv.linalg.rows import even_bounds
from parsinv.linalg.selected.partition import Partition, graph_of, grow, split_graph
from parsinv.linalg.selected.reduced import TYPICAL_FUNCTIONS
from parsinv.linalg.solvers.frequency import POSTERIOR_RATIO, PRIOR_RATIO
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.precision import SpaceTimeModel
from parsinv.study.schema import InferenceSettings
from parsinv.study.section import chosen

MAX_SLICE_NODES = 1800
"""Finer meshes are cut in space as well as in time."""

_PATCH_NODES, _FIRST_RINGS = 500, 5
"""A patch with its rings then has about as many nodes as a slice that needs no cutting."""

_INTERPRETER_BYTES, _FLOPS = 3e8, 2e10
"""What Python holds with the libraries loaded, and a modest core's speed."""

_GRADIENTS = 30
"""About so many find a mode and its curvature."""

_ROW_BYTES, _NEWTON_TIMES = 600, 3
"""A family keeps each row with its design and derivatives, and seeks a mode at every θ."""


def widest_level(mesh: Mesh, patch: Array, rings: int, bandwidth: int) -> int:
    """The size of the largest dense block."""
    graph = graph_of(mesh.edges, len(mesh.nodes))
    extended = (grow(graph, np.flatnonzero(patch == p), rings) for p in np.unique(patch))
    return bandwidth * max(len(nodes) for nodes in extended)


def choose_partition(
    mesh: Mesh, shape: Shape, settings: InferenceSettings, independent: bool
) -> Partition:
    """Slabs are a power of two, so that most teams share them evenly."""
    steps, bandwidth, memory = shape.steps, shape.bandwidth, 1e9 * settings.memory_gb
    slabs, overlap, rings = map(
        chosen, (settings.partitions, settings.overlap, settings.space_overlap)
    )
    if shape.factored:
        return Partition(even_bounds(steps, 1), np.zeros(shape.nodes, int), 0, 0)
    patches = 1 if settings.method == "exact" else chosen(settings.space_partitions)
    nodes = len(mesh.nodes)
    if patches is None:
        patches = 1 if nodes <= MAX_SLICE_NODES else -(-nodes // _PATCH_NODES)
    patch = split_graph(graph_of(mesh.edges, nodes), patches)
    rings = (_FIRST_RINGS if rings is None else rings) * (patches > 1)
    if slabs is None:
        per_step = 4 * widest_level(mesh, patch, rings, bandwidth) ** 2 / bandwidth
        slabs = 4 if steps >= 64 and patches == 1 else 2 if steps >= 16 else 1
        while (steps / slabs + 3) * per_step > PIVOT_SHARE * memory and steps >= 32 * slabs:
            slabs *= 2
    slabs = min(slabs, steps)
    if overlap is None:  # Beside lasting terms, the field forgets sooner.
        most = 0 if independent else 8 if shape.lasting else 32
        overlap = min(max(steps // slabs // 3, 2), most)
    return Partition(even_bounds(steps, slabs), patch, overlap, rings)


@dataclass(frozen=True)
class Cost:
    """Rough needs: bytes that every rank holds, bytes shared among the ranks, and core seconds."""

    fixed_bytes: float
    shared_bytes: float
    core_seconds: float

    def bytes_per_rank(self, ranks: int) -> float:
        return self.fixed_bytes + self.shared_bytes / ranks


def factored_cost(shape: Shape) -> Cost:
    """For a model that needs a factor. The first rank holds it, but ranks share a machine."""
    one, zeros = sparse_cost(shape), 8.0 * shape.nodes * shape.steps * (shape.effects + 20)
    return Cost(_INTERPRETER_BYTES, one.bytes + zeros, _GRADIENTS * one.work / _FLOPS)


def estimate_cost(
    field: SpaceTimeModel,
    shape: Shape,
    partition: Partition,
    plan: Plan,
    memory: float,
    profiles: int,
) -> Cost:
    """The lasting terms have so many distinct `profiles` of time."""
    if plan.inversion == "reduced" and not plan.spectral:
        cost = _on_reduced_bases(field, shape.effects, memory)
    else:
        cost = _on_slabs(field.mesh, shape, partition, memory, plan.spectral)
    if shape.lasting:
        cost = _with_lasting(cost, shape, profiles, plan.strict)
    if shape.gaussian:
        return cost
    shared = cost.shared_bytes + shape.rows * (_ROW_BYTES + 32 * shape.effects)
    return Cost(cost.fixed_bytes, shared, _NEWTON_TIMES * cost.core_seconds)


def _on_slabs(
    mesh: Mesh, shape: Shape, partition: Partition, memory: float, spectral: bool
) -> Cost:
    nodes, steps, bandwidth, effects = shape.nodes, shape.steps, shape.bandwidth, shape.effects
    level = widest_level(mesh, partition.patch, partition.rings, bandwidth)
    levels = (np.diff(partition.bounds).max() + 2) / bandwidth
    pivots = max(min(levels * 4 * level**2, PIVOT_SHARE * memory), 12 * level**2 * levels**0.5)
    modes = 8 * 8 * nodes**2 if spectral else 6e4 * nodes
    field, patches = 8.0 * nodes * steps, len(np.unique(partition.patch))
    solver = min(SOLVER_SHARE * memory, 200 * field)
    fixed = _INTERPRETER_BYTES + pivots + 8 * 8 * level**2 + modes + solver
    inversions = 3 * patches * steps / bandwidth * 5 * level**3 / _FLOPS
    solves = 3000 * steps * nodes * (2 * nodes + 1000 if spectral else 2e4) / _FLOPS
    return Cost(fixed, (44 + 3 * effects + 30 * (patches > 1)) * field, inversions + solves)


def _on_reduced_bases(field: SpaceTimeModel, effects: int, memory: float) -> Cost:
    """On a mesh that is not diagonalised, with reduced bases.

    The optimiser also holds the prior's factors, and the posterior its samples and covariances.
    """
    nodes, steps = len(field.mesh.nodes), field.steps
    dissection, vector = dissection_of(field.mesh, field.reach), 8.0 * nodes * steps
    factor, entries = 8.0 * dissection.stored, dissection.pattern.nnz
    bands, prior_bands = (bands_of(steps, r).max() + 1 for r in (POSTERIOR_RATIO, PRIOR_RATIO))
    solver = min(SOLVER_SHARE * memory, 200 * vector)
    fixed = _INTERPRETER_BYTES + 150 * entries + 2 * factor + 48 * steps**2 + solver
    held = max(prior_bands * factor + 15 * vector, 45 * vector)
    shared = bands * factor / 2 + 3 * effects * vector + held
    factoring = 20 * 3 * bands * sum(front.size * front.width**2 for front in dissection.fronts)
    solves = 3000 * steps * (2 * dissection.stored + 20 * entries + 2 * steps * nodes)
    inversion = 40 * steps * nodes * (field.bandwidth * TYPICAL_FUNCTIONS) ** 2
    return Cost(fixed, shared, (factoring + solves + inversion) / _FLOPS)


def _with_lasting(cost: Cost, shape: Shape, profiles: int, exact: bool) -> Cost:
    """Adds the coarse problem's factors, the rows, and the covariances with the field."""
    nodes, steps, sites = shape.nodes, shape.steps, shape.sites
    surfaces, on_sites = shape.surfaces, shape.site_effects
    depth = 1.5 * profiles + surfaces
    entries = 60 * depth**2 * nodes * np.log2(nodes) / 10 + 60 * on_sites * depth * sites
    factors = 8 * 10 * entries
    slots = 4 * surfaces * nodes + on_sites * sites
    watched = 2 * min(sites, 2000) + nodes
    shared = 4.0 * shape.rows + steps * (8 * 12 * nodes + 4 * slots + 40 * watched)
    solves = 2 * 30 * shape.lasting * 4 if exact else 6000
    seconds = solves * (steps * nodes * (2 * nodes + 1000) + 20 * entries) / _FLOPS
    return Cost(cost.fixed_bytes + factors, cost.shared_bytes + shared, cost.core_seconds + seconds)
