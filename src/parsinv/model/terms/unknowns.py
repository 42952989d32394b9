"""The lasting unknowns as one vector v, with its prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from parsinv.base.arrays import Array, Sparse
from parsinv.model.meshes.mesh import Mesh
from parsinv.model.meshes.projection import Interpolation
from parsinv.model.model import Model
from parsinv.model.terms.lasting import Prior


@dataclass(frozen=True)
class Unknowns:
    """v is a row of components, each with a value for every site or for every node.

    Component k belongs to the model's lasting term `term[k]`. The annual cycle gives a term two.
    """

    model: Model
    term: Array
    mesh: Mesh
    sites: int

    @cached_property
    def on_sites(self) -> Array:
        return np.array([self.model.lasting[term].on_sites for term in self.term])

    @cached_property
    def starts(self) -> Array:
        """Each component's first unknown, and then their number."""
        return np.r_[0, np.cumsum(np.where(self.on_sites, self.sites, len(self.mesh.nodes)))]

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def owner(self) -> Array:
        """The component behind each column of `rows`."""
        return np.repeat(np.arange(len(self.term)), np.where(self.on_sites, 1, 3))

    def rows(self, space: Interpolation, site: Array, factors: Array) -> Interpolation:
        """v's part in the signal at some places, given each component's `factors` there.

        `site` is each place's site, or -1 if it is none of them.
        """
        on_site = Interpolation(site.clip(0)[:, None], (site >= 0)[:, None])
        parts = [on_site if on_sites else space for on_sites in self.on_sites]
        every = list(zip(parts, self.starts[:-1], factors.T, strict=True))
        return Interpolation(
            np.hstack([part.index + start for part, start, _ in every]),
            np.hstack([part.weights * factor[:, None] for part, _, factor in every]),
        )

    def by_site(self, space: Interpolation, weights: Array, profile: Array) -> Sparse:
        """From v to the sites' coefficients, by site and profile of time. Component k has
        `profile[k]`, and `weights[k]` at the sites.
        """
        at_sites = self.rows(space, np.arange(self.sites), weights.T)
        return at_sites.by_group(profile[self.owner], profile.max() + 1, self.size)

    def prior(self, theta: Array) -> Prior:
        """All terms' operators in turn, each on the whole of v."""
        terms, sizes = self.model.lasting, np.diff(self.starts)
        priors = [
            term.prior(self.model.share(term, theta), self.mesh, self.sites) for term in terms
        ]

        def on_term(number: int, operator: Sparse) -> Sparse:
            blocks = [
                operator if term == number else sp.csr_array((size, size))
                for term, size in zip(self.term, sizes, strict=True)
            ]
            return sp.block_diag(blocks, "csr")

        def solve(stack: Array) -> Array:
            parts = zip(self.term, np.split(stack, self.starts[1:-1], axis=1), strict=True)
            return np.hstack([priors[term].solve(part) for term, part in parts])

        copies = np.bincount(self.term)
        return Prior(
            tuple(on_term(i, d) for i, prior in enumerate(priors) for d in prior.operators),
            np.concatenate([n * prior.traces for n, prior in zip(copies, priors, strict=True)]),
            sp.block_diag([priors[term].root for term in self.term], "csr"),
            sum(priors[term].log_determinant for term in self.term),
            solve,
        )

    def new_site_sds(self, theta: Array) -> Array:
        """Each component's prior sd if it has a value for each site, and else 0."""
        natural = self.model.parameters.by_name(theta)
        return self.on_sites * np.array([natural[self.model.lasting[k].sd.name] for k in self.term])
