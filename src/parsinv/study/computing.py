"""The sections of a study that say how the fit is computed."""

from typing import Annotated, Literal

from pydantic import (
    Field,
)

from parsinv.study.parameters import Values
from parsinv.study.section import (
    Auto,
    Count,
    Natural,
    Positive,
    Samples,
    Section,
    Share,
    Text,
    doc,
)


class MeshSettings(Section):
    """Lengths are in km for lon/lat data, else in the data's units."""

    max_edge: Positive | None = doc(
        None, "The longest edge among the sites. Default: from `nodes`."
    )
    nodes: Annotated[int, Field(ge=12, le=200_000)] | None = doc(
        None,
        "About this many nodes, if `max_edge` is not given. Default: from the sites, up to 900.",
    )
    margin: Positive | None = doc(None, "The coarse margin. Default: the sites' extent.")
    at_sites: bool | None = doc(
        None,
        "Put nodes at the sites. Default: with up to 250 sites, if any `nodes` is at least three "
        "times their number.",
    )
    cutoff: Positive | None = doc(None, "Sites this close share a node. Default: `max_edge` / 20.")
    geometry: Literal["auto", "plane", "sphere"] = doc(
        "auto", "`auto` is the sphere if a site lies more than 60° from the sites' centre."
    )
    file: Text | None = doc(None, "Your own mesh, as UGRID NetCDF or `.npz`.")
    time_step: Positive | None = doc(
        None,
        "The spacing of the knots in time. Default: the data's, or for irregular times the median "
        "or [a step that holds them all](inputs.md#times), "
        "widened for large [scattered data](inputs.md#scattered-data).",
    )
    forecast: Annotated[float, Field(ge=0)] = doc(
        0.0, "Extend the time mesh this far past the data."
    )


class PetscSettings(Section):
    """For `backend: petsc`."""

    options: Text = doc(
        "", "PETSc options for the solves, such as `-pc_type bjacobi -sub_pc_type icc`."
    )
    assemble: bool | None = doc(None, "Assemble Q_uu. Default: if the options name a `-pc_type`.")


class InferenceSettings(Section):
    """How the posterior is computed."""

    method: Literal["rbmc", "exact", "auto"] = doc(
        "rbmc",
        "`exact` is the deterministic reference. `auto` takes the quickest way. `parsinv init` "
        "writes it, and it is the default with `model.terms`, `model.family` or "
        "`type: independent`.",
    )
    hyperparameters: Literal["mode", "integrate"] = doc(
        "mode",
        "`integrate` gives all results [their uncertainty]"
        "(uncertainty.md#uncertain-hyperparameters) too. `parsinv init` writes it.",
    )
    accuracy: Share = doc(
        0.01, "The relative error of an sd that the `auto` settings aim to stay below."
    )
    partitions: Count | Auto = doc("auto", "Slabs of time. Independent of the number of ranks.")
    overlap: Natural | Auto = doc("auto", "Time steps added to each side of a slab.")
    space_partitions: Count | Auto = doc(
        "auto", "Patches of the mesh. `auto` cuts above 1,800 nodes."
    )
    space_overlap: Count | Auto = doc("auto", "Rings of mesh edges added around a patch.")
    samples: Samples | Auto = doc("auto", "Monte Carlo samples.")
    control_variate: bool = doc(True, "Use the preconditioner as a control variate.")
    preconditioner: Literal["auto", "spectral", "sparse"] = doc(
        "auto", "`auto` is `spectral` except on [fine meshes](method.md#fine-meshes)."
    )
    memory_gb: Positive = doc(
        2.0, "A rank's budget for working memory, beside its share of the field."
    )
    seed: Natural = doc(0, "The seed of all Monte Carlo steps.")
    backend: Literal["native", "petsc"] | None = doc(
        None, "The solver. Default: `native`, and `petsc` under the Slurm profile."
    )
    petsc: PetscSettings = doc(PetscSettings(), "")


class OptimizerSettings(Section):
    """How the mode of the hyperparameters is found."""

    algorithm: Literal["quasi_newton", "diagonal_newton", "gradient_ascent"] = doc(
        "quasi_newton", "The last two are the paper's Algorithm 6 as printed."
    )
    tolerance: Positive | None = doc(
        None,
        "The Newton step left, in posterior sd: default 0.1, and 0.001 for `exact`. Without "
        "it, `auto` also accepts a step too slight to show in a prediction. "
        "For Algorithm 6, the gradient's norm relative to its first: default 0.001.",
    )
    gradients: Literal["auto", "factor", "probes"] = doc(
        "auto",
        "`factor` takes the exact objective from a Cholesky factor, on one rank. `probes` "
        "takes its gradient from solves, on all. `auto` factors small problems.",
    )
    max_steps: Count = doc(60, "The most steps in one phase.")
    start: Values = doc(Values(), "Default: derived from the data.")
    learning_rate: Positive = doc(
        0.9, "Algorithm 6: step k has the rate `learning_rate` × `decay`^(k mod `cycle`)."
    )
    decay: Annotated[float, Field(gt=0, le=1)] = doc(1.0, "See `learning_rate`.")
    cycle: Count = doc(10, "See `learning_rate`.")
