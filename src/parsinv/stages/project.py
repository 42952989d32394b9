"""Write A_s, A_t and the covariates to `projection.nc`."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import mesh, observations, projection
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.data.design import effects as design
from parsinv.data.design.components import components
from parsinv.data.design.fitted_transforms import fit_transforms
from parsinv.data.design.knots import time_mesh
from parsinv.data.design.random_effects import with_terms
from parsinv.data.design.regression import regress_on_link
from parsinv.data.design.separation import check_separation
from parsinv.errors import InputError
from parsinv.model.formula.formula import pointing
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.model.meshes.hull import within_hull
from parsinv.scoring.withholding import withhold
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    with pointing(study.model.formula):
        _project(study, folder, provenance)


def _project(study: Study, folder: Path, provenance: Provenance) -> None:
    data, domain = observations.read(folder), mesh.read(folder)
    points = domain.frame.to_model(data.sites.coordinates)
    faces, sites = design.locate_sites(domain.mesh, points, data.sites.ids)
    withheld = None if study.validation is None else withhold(data, study.validation)
    used = np.isfinite(data.value) if withheld is None else np.isfinite(data.value) & ~withheld
    family = LIKELIHOODS[study.model.family]
    used &= (data.value > 0) | (not family.hurdle)
    at = design.circumstances(study, data, domain.frame.east_north(points))
    names = design.model_names(study, data, at)
    if study.model.field.absent and not (names.terms or study.model.effect_terms or family.names):
        raise InputError(
            f"model.type none leaves this {family.name} model nothing random. Add surface to "
            "model.terms, or a smooth or a group to model.formula."
        )
    knots = time_mesh(study, data)
    transforms = fit_transforms(study.model.parsed, data, used, at, knots.knots)
    fixed = design.fixed_effects(names, data, used, at, study.model.standardize, transforms)
    effects, mean_squares = with_terms(fixed, study, data, used, at)
    covariates, offset = effects.covariates(data, at), effects.offset_column(data, at)
    size = data.columns[study.size_column] if study.size_column else None
    free = covariates[: effects.fixed]
    regression = regress_on_link(design.reader(data, free, used, size, offset), fixed.names, family)
    nodes = domain.mesh.nodes
    near_sites = np.isin(np.arange(len(nodes)), sites.index[sites.weights > 0])
    result = projection.Projection(
        faces,
        sites,
        knots,
        data.clock.to_model(data.times),
        effects,
        regression.beside(mean_squares),
        within_hull(points, nodes),
        near_sites,
        components(names.terms, data, used, at, "model.terms") if names.terms else None,
        components(names.noise, data, used, at, "model.noise") if names.noise else None,
    )
    check_separation(study, data, used, fixed.names, free, regression.basis)
    columns = covariates, withheld, size, offset
    projection.write(folder, provenance, result, data, *columns, positive=family.hurdle)
    unknowns = f"{knots.count * len(nodes):,} unknowns in the field"
    log.info(
        "project: %s; effects: %s",
        "no space-time field" if data.spatial or study.model.field.absent else unknowns,
        ", ".join([*fixed.names, *effects.terms]),
    )
    if result.terms:
        log.info("  lasting terms: %s", ", ".join(result.terms))
    if result.noise:
        log.info("  terms of the noise: %s", ", ".join(result.noise.terms))
