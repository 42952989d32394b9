"""A `Fit` that stays open, as in a notebook, while its files are opened or replaced."""

import os
import pickle
import shutil
import sys
from operator import attrgetter

import pytest
import xarray as xr
from helpers import FIXED, command, station_table

import parsinv

TABLE = station_table(sites=8, steps=4)
CELLS = TABLE[["x", "y"]][:3]
USES = {
    "presence": lambda fit: fit.presence,
    **{name: attrgetter(name) for name in ("effects", "field", "scores", "hyperparameters")},
    **{name: attrgetter(name) for name in ("site_effects", "warnings", "notes", "log_evidence")},
    **{name: attrgetter(name) for name in ("residuals", "suspects")},
    "repr": repr,
    "html": lambda fit: fit._repr_html_(),
    "predict": lambda fit: fit.predict(TABLE[:3]),
    "grid": lambda fit: fit.grid(step=3),
    "sample": lambda fit: fit.sample(TABLE[:3], 2),
    "total": lambda fit: fit.total(CELLS, samples=2),
    "average": lambda fit: fit.average(samples=2),
    "summaries": lambda fit: fit.summaries([{"name": "all"}], samples=2),
    "indices": lambda fit: fit.indices(
        [{"name": "a", "statistic": "max", "by": "all"}], grid={"step": 4}, samples=2
    ),
    "smooth": lambda fit: fit.smooth("x"),
    "plot": lambda fit: fit.plot(1),
    "save": lambda fit: fit.save(fit.folder.with_name("saved")),
    "compare": lambda fit: parsinv.compare(fit, fit),
}


def fitted(folder, scale=1):
    return parsinv.fit(
        TABLE.assign(value=scale * TABLE.value),
        folder=folder,
        data={"columns": {"x": "x", "y": "y"}},
        mesh={"max_edge": 5.0, "at_sites": False},
        model={"terms": ["site"], "fixed": FIXED | {"site_sd": 0.3}},
        inference={"method": "exact"},
        validation={"withhold": "stations"},
    )


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    return [fitted(tmp_path_factory.mktemp("fit"), scale) for scale in (1, 10)]


def test_every_use_of_a_replaced_fit_is_refused(two, tmp_path):
    old = two[0].save(tmp_path / "fit")
    two[1].save(tmp_path / "fit")
    public = {name for name in vars(parsinv.Fit) if not name.startswith("_")}
    assert public - set(USES) == {"folder", "converged"}
    for use in USES.values():
        with pytest.raises(parsinv.InputError, match="replaced or removed after it was opened"):
            use(old)
    assert not (tmp_path / "saved").exists()


def test_a_fit_that_is_replaced_during_a_call_is_refused(two, tmp_path, monkeypatch):
    old = two[0].save(tmp_path)

    def late(*arguments, original=parsinv.fit_results.sample_targets):
        two[1].save(tmp_path)
        return original(*arguments)

    monkeypatch.setattr("parsinv.fit_results.sample_targets", late)
    with pytest.raises(parsinv.InputError, match="replaced"):
        old.sample(TABLE[:3], 2)


def test_a_fit_can_be_pickled_before_and_after_use(two, tmp_path):
    fit = two[0].save(tmp_path / "fit")
    for _ in range(2):
        copy = pickle.loads(pickle.dumps(fit))
        xr.testing.assert_identical(copy.predict(TABLE[:3]), fit.predict(TABLE[:3]))
        assert repr(copy) == repr(fit)
    two[1].save(tmp_path / "fit")
    with pytest.raises(parsinv.InputError, match="replaced"):
        copy.predict(TABLE[:3])


def test_the_same_fit_may_be_touched_or_saved_again(two, tmp_path):
    kept = two[0].save(tmp_path)
    os.utime(tmp_path / "posterior.nc")
    two[0].save(tmp_path)
    xr.testing.assert_identical(kept.predict(TABLE[:3]), two[0].predict(TABLE[:3]))
    shutil.rmtree(tmp_path)
    with pytest.raises(parsinv.InputError, match="removed"):
        _ = kept.effects


WITH_ALL_FILES_OPEN = """
import pathlib, psutil, xarray as xr
from test_open_fit import TABLE, USES, fitted

fit = fitted("fit")
before = fit.predict(TABLE)
fit.save("saved")
held = [xr.open_dataset(path) for path in pathlib.Path().glob("*/*.nc")]
for name in USES.keys() - {"smooth"}:  # This fit has none.
    USES[name](fit), USES[name](fit)
descriptors = psutil.Process().num_fds()
xr.testing.assert_identical(fit.predict(TABLE), before)
assert psutil.Process().num_fds() <= descriptors
xr.testing.assert_allclose(fitted("fit", 10).predict(TABLE)["mean"], 10 * before["mean"], rtol=1e-3)
for dataset in held:
    dataset.load()
print(len(held), "files")
"""


@pytest.mark.slow
def test_files_that_are_open_in_xarray_do_no_harm(tmp_path):
    """In a process of its own, which HDF5 would otherwise kill."""
    path = os.pathsep.join([os.path.dirname(__file__), *sys.path])
    done = command(sys.executable, "-c", WITH_ALL_FILES_OPEN, cwd=tmp_path, PYTHONPATH=path)
    assert "14 files" in done.stdout
