"""Assembles the problem and its method from a study and its artifacts."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from parsinv import __version__
from parsinv.artifacts import mesh, observations, partition, projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.backends.method import Method, Plan
from parsinv.backends.source import Source
from parsinv.base.checksums import fingerprint
from parsinv.data.design.batches import Reader
from parsinv.errors import InputError
from parsinv.inference.cost import Shape
from parsinv.inference.machine import check_memory, limit_threads, require_petsc
from parsinv.inference.plan import Gradients, choose_plan
from parsinv.linalg.operators.spectral import MANY_NODES
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.partition import Partition
from parsinv.linalg.selected.refinement import Schedule
from parsinv.linalg.solvers.system import System
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.model import Model
from parsinv.model.parameters import Parameters, Scales
from parsinv.model.priors import Priors
from parsinv.model.terms import lasting_term
from parsinv.study import Study
from parsinv.study.schema import InferenceSettings
from parsinv.study.section import chosen
from parsinv.study.sources import Simulated

_FIRST_SAMPLES, _FIRST_SAMPLES_IN_PATCHES = 10, 24
"""The paper's ten; patches have a longer border, and their error must be judged more surely."""


@dataclass(frozen=True)
class Setup:
    """`inputs` is a digest of the artifacts and the settings that determine the posterior."""

    team: Team
    source: Source
    method: Method
    domain: mesh.Domain
    projected: projection.Projection
    inputs: str

    def fingerprint(self, *more: Any) -> str:
        return fingerprint([self.inputs, *more])


@contextmanager
def prepare(
    study: Study,
    folder: Path,
    world: Team,
    provenance: Provenance | None = None,
    gradients: Gradients = "auto",
) -> Iterator[Setup | None]:
    """None on the ranks that are left over when there are more ranks than time steps.

    A stage that keeps work under a fingerprint passes its provenance.
    """
    domain, projected, parts = mesh.read(folder), projection.read(folder), partition.read(folder)
    model = _model(study, projected)
    team = world.first(projected.time_mesh.count // model.field.bandwidth)
    if team is None:
        yield None
    else:
        check_memory(parts.cost.bytes_per_rank(team.size), team.neighbours)
        # A stored fit keeps its preconditioner, on which its seeded samples depend.
        settings = study.inference.model_copy(update={"preconditioner": parts.preconditioner})
        inputs = team.once(lambda: _digest(provenance.settings if provenance else {}, folder))
        # A factor's small fronts switch between NumPy's and SciPy's BLAS, whose threads then fight.
        threaded = len(domain.mesh.nodes) >= MANY_NODES and not model.factored
        with projection.reader(folder) as read, limit_threads(team.neighbours, threaded):
            shape = shape_of(study, domain.mesh, projected, read)
            plan = choose_plan(shape, parts.partition, settings, team.size, gradients)
            method = _method(settings, plan, parts.partition, projected)
            scales = _scales(domain, projected)
            source = Source(
                model,
                domain.mesh,
                projected.time_mesh,
                projected.times,
                projected.faces,
                projected.sites,
                read.less_offset() if model.gaussian else read,
                projected.regression,
                study.model.effect_precision,
                scales,
                _priors(study, model.parameters, scales),
                projected.components,
                projected.effects.owner,
            )
            yield Setup(team, source, method, domain, projected, inputs)
    world.barrier()


def _digest(read: dict[str, Any], folder: Path) -> str:
    """The same for `optimize` and `posterior`, whose settings differ only by `optimizer`."""
    settings = {key: value for key, value in read.items() if key != "optimizer"}
    names = observations.NAME, mesh.NAME, projection.NAME, partition.NAME
    return fingerprint([__version__, settings], *(folder / name for name in names))


def shape_of(study: Study, mesh: Mesh, projected: projection.Projection, read: Reader) -> Shape:
    knots, found = projected.time_mesh, projected.components
    field = study.model.field_for(projected.spatial)
    if field.anisotropic and mesh.radius:
        raise InputError(
            "model.anisotropy needs a plane. Remove it, or set mesh.geometry to plane."
        )
    on_sites = [lasting_term(found.terms[term]).on_sites for term in found.term] if found else []
    shape = Shape(
        nodes=len(mesh.nodes),
        steps=knots.count,
        sites=len(projected.faces),
        rows=int(found.counts.sum() if found else read.starts[-1]),
        effects=len(projected.effects.names),
        bandwidth=field.bandwidth,
        reach=2 if field.absent else field.on(mesh, knots.count, knots.step).reach,
        between=float(np.mean(knots.locate(projected.times).weights[:, 0] % 1 > 0)),
        surfaces=len(on_sites) - sum(on_sites),
        site_effects=sum(on_sites),
        gaussian=study.model.family == "gaussian",
        field=not field.absent,
        factored=field.absent or field.anisotropic,
    )
    if shape.thinkable and not found:
        return replace(shape, rows=sum(len(batch.value) for batch in read.batches()))
    return shape


def _method(
    settings: InferenceSettings, plan: Plan, cuts: Partition, projected: projection.Projection
) -> Method:
    patched = cuts.patch.any()
    schedule = Schedule(
        tuple(cuts.subdomains()),
        chosen(settings.samples) or (_FIRST_SAMPLES_IN_PATCHES if patched else _FIRST_SAMPLES),
        *(x == "auto" for x in (settings.overlap, settings.space_overlap, settings.samples)),
    )
    solver: Any = System
    if settings.backend == "petsc":
        require_petsc()
        from parsinv.linalg.solvers.petsc import petsc_backend

        solver = petsc_backend(settings.petsc.options, settings.petsc.assemble)
    return Method(
        plan=plan,
        partition=cuts,
        schedule=schedule,
        foresee=settings.method == "auto",
        accuracy=settings.accuracy,
        focus=projected.near_sites if patched else projected.near_sites | projected.in_hull,
        control=settings.control_variate,
        seed=settings.seed,
        memory=1e9 * settings.memory_gb,
        solver=solver,
    )


def _model(study: Study, projected: projection.Projection) -> Model:
    model = study.model.built(projected.terms, projected.spatial)
    for key, names in study.named_parameters().items():
        for name in set(names) - set(model.parameters.names):
            if projected.spatial:
                raise InputError(
                    f"{key}.{name}: the data have one time, so there is no space-time field. Set "
                    "model.terms to [surface], and use surface_range and surface_sd."
                )
            raise InputError(
                f"{key}.{name}: its term is not among those of climate that these data support, "
                f"which are {', '.join(projected.terms)}. Remove the key, or list the terms."
            )
    return model


def _scales(domain: mesh.Domain, projected: projection.Projection) -> Scales:
    return Scales(
        extent=projected.sites.extent(domain.mesh),
        step=projected.time_mesh.step,
        sd=projected.regression.residual_sd,
        autocorrelation=projected.regression.autocorrelation,
        factors=projected.sizes(),
        mean=projected.regression.mean,
    )


def _priors(study: Study, parameters: Parameters, scales: Scales) -> Priors:
    defaults = {parameter.name: (parameter.limit(scales), 0.05) for parameter in parameters}
    if isinstance(study.data, Simulated) and study.data.truth is None:
        defaults = dict.fromkeys(defaults, (1.0, 0.01))
    stated = defaults | study.model.priors.given()
    return Priors(parameters, *np.array([stated[name] for name in parameters.names]).T)
