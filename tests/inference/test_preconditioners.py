"""The preconditioners that see gaps, and what is foreseen from the average day."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import PREPARE, Small, station_table

from parsinv.assembly import prepare
from parsinv.backends.iterative.engine import Engine
from parsinv.backends.iterative.probes import Probes
from parsinv.backends.iterative.problem import load_problem
from parsinv.linalg.operators.kronecker import band_to_sparse
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.overlap import sampled_share, with_foreseen_overlap
from parsinv.linalg.solvers.slow import SecondLevel, WithSecondLevel, hats
from parsinv.linalg.solvers.steps import StepPattern
from parsinv.linalg.solvers.sweeps import Sweeps, halo_for
from parsinv.study import parse_study

SLOW = np.log([12, 3000, 4, 10])


@contextmanager
def engine_of(root, kind, step=1):
    """Half of the stations close halfway."""
    table = station_table(steps=33)
    table = table[(table.time < 16) | (table.site < "s007")]
    small = Small.write(root, table, model={"type": kind}, mesh={"time_step": step})
    with prepare(parse_study(small.settings, "study"), small.run(PREPARE), Team()) as setup:
        yield Engine(load_problem(setup.source, setup.team), setup.method)


def as_matrix(operator, shape):
    return operator(np.eye(np.prod(shape)).reshape(-1, *shape)).reshape(np.prod(shape), -1)


def condition(preconditioner, matrix):
    values = np.linalg.eigvals(preconditioner @ matrix).real
    assert values.min() > 0
    return values.max() / values.min()


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 1.5])
def test_the_slow_level_is_its_formula_and_mends_the_condition(tmp_path, step):
    with engine_of(tmp_path, "121", step) as engine:
        system = engine.posterior(SLOW)
    matrix, modal = system.matrix, system.preconditioner
    found = as_matrix(WithSecondLevel(modal, SecondLevel(matrix, 9)), matrix.shape)
    q, plain = matrix.assemble().toarray(), as_matrix(modal.solve, matrix.shape)
    z = np.kron(hats(matrix.shape[0], 9).toarray(), np.eye(matrix.shape[1]))
    coarse = np.linalg.inv(z.T @ q @ z) - np.linalg.inv(z.T @ np.linalg.solve(plain, z))
    expected = plain + z @ coarse @ z.T
    np.testing.assert_allclose(found, expected, atol=2e-3 * abs(expected).max())
    assert condition(found, q) < 0.4 * condition(plain, q)


def test_fresh_probes_on_the_slow_level_are_unbiased_and_steadier(tmp_path):
    with engine_of(tmp_path, "121") as engine:
        plain, sharp = engine.posterior(SLOW), engine.posterior(SLOW)
    sharp.gap_preconditioner = WithSecondLevel(sharp.preconditioner, SecondLevel(sharp.matrix, 9))
    prior = plain.matrix.prior
    whole = sum(sp.kron(band_to_sparse(t), s) for t, s in zip(prior.time, prior.space, strict=True))
    exact = whole.multiply(np.linalg.inv(plain.matrix.assemble().toarray())).sum()
    before, after = (
        [Probes(system, [prior], (seed,), 1e-4).fresh() for seed in range(8)]
        for system in (plain, sharp)
    )
    traces = np.array([found[0] for found in after])
    assert abs(traces.mean() - exact) < 4 * traces.std() / np.sqrt(8)
    assert np.std([found[1] for found in after]) < np.std([found[1] for found in before])


@pytest.mark.slow
@pytest.mark.parametrize("range_time", [2.9, 12.0])
def test_sweeps_are_the_incomplete_factor_and_beat_the_average_day(tmp_path, range_time):
    """The correlations from step to step are 0.5 and 0.85."""
    with engine_of(tmp_path, "102") as engine:
        system = engine.posterior(np.log([7, range_time, 1.2, 20]))
    matrix = system.matrix
    found = as_matrix(Sweeps(matrix, StepPattern(matrix), halo_for(matrix)), matrix.shape)
    q, time = matrix.assemble().toarray(), band_to_sparse(matrix.prior.time[2]).toarray()
    pivots, space = np.linalg.cholesky(time).diagonal() ** 2, matrix.prior.space[2].toarray()
    blocks = q + np.kron(np.diag(pivots) - time, space)
    lower = blocks + np.kron(np.tril(time, -1), space)
    expected = np.linalg.inv(lower @ np.linalg.solve(blocks, lower.T))
    np.testing.assert_allclose(found, expected, atol=1e-4 * abs(expected).max())
    assert condition(found, q) < 0.3 * condition(
        as_matrix(system.preconditioner.solve, matrix.shape), q
    )


def test_sweeps_are_refused_where_they_do_not_suit(tmp_path):
    for kind, range_time in (("121", 3.0), ("102", 40.0)):
        with engine_of(tmp_path / kind, kind) as engine:
            assert halo_for(engine.posterior(np.log([7, range_time, 1.2, 20])).matrix) is None


def test_the_foreseen_overlap_follows_the_fields_memory(tmp_path):
    with engine_of(tmp_path, "121") as engine:
        quick, slow = (
            engine.posterior(np.log([7, days, 1.2, 6])).preconditioner for days in (1.5, 12)
        )
        method, shape = engine.method, engine.posterior(SLOW).matrix.shape
    covariance = as_matrix(slow.solve, shape)
    inside = np.linalg.inv(np.linalg.inv(covariance)[: 19 * shape[1], : 19 * shape[1]])
    share = 1 - (inside.diagonal() / covariance.diagonal()[: len(inside)]).reshape(19, -1)[16]
    np.testing.assert_allclose(sampled_share(slow, 2), share, atol=1e-8)
    whole = replace(method.schedule.subdomains[0], stop=300, overlap=0)
    short, long = (
        with_foreseen_overlap(replace(method.schedule, subdomains=(whole,)), m, 0.01, method.focus)
        for m in (quick, slow)
    )
    assert 0 < short.subdomains[0].overlap < long.subdomains[0].overlap
