"""How a formula is read, what it may call, and how its mistakes are shown."""

import ast
import builtins
import re

import numpy as np
import pytest
from helpers import FIXED, PREPARE, Small, load, station_table
from hypothesis import given
from hypothesis import strategies as st

import parsinv
from parsinv.base.progress import keeping_warnings
from parsinv.errors import InputError
from parsinv.model.formula.expressions import expression
from parsinv.model.formula.formula import parse
from parsinv.study import parse_study


def study(root, formula, **model):
    table, rng = station_table(), np.random.default_rng(0)
    table = table.assign(gear=rng.choice(["net", "pot"], len(table)), ship="Ada", depth=table.x + 1)
    table = table.assign(**{"sea state": rng.integers(3, size=len(table))})
    small = Small.write(root, table)
    small.settings["model"] = {"formula": formula, "fixed": FIXED} | model
    return small


@pytest.mark.parametrize(
    ("text", "intercept", "covariates"),
    [
        ("y ~ a*b", True, ["a", "b", "a:b"]),
        ("~ a:b + c - 1", False, ["c", "a:b"]),
        ("0+(a + b + c)^2 - b:a", False, ["a", "b", "c", "a:c", "b:c"]),
        ("a/b + b:a", True, ["a", "a:b"]),
        ("as.factor(g) + factor( g )", True, ["factor(g)"]),
        (
            "I((a+b)^2) + log(`sea state`) + Sepal.Length",
            True,
            ["I((a + b)^2)", "log(`sea state`)", "Sepal.Length"],
        ),
        ("poly(a,2):b", True, ["poly(a, 2)[1]:b", "poly(a, 2)[2]:b"]),
        ("0 + a + (1 | g) + (0 + a|g)", False, ["a"]),
        ("a + (0 + b | g)", True, ["a"]),
        ("s(log(lambda), by = g) + offset(n)", True, ["g", "linear(log(lambda)):g"]),
        ("1", True, []),
    ],
)
def test_the_algebra_is_that_of_r(text, intercept, covariates):
    assert (parse(text).intercept, parse(text).covariates) == (intercept, covariates)


def test_arithmetic_binds_as_in_r():
    x = np.array([2.0, -1, np.nan])
    found = expression(expression("I(-x^2 + 3*x^-1 + (x>0)*2^3^2*1e-2 + log(x+1))").text)
    np.testing.assert_allclose(found.value(lambda _: x), [-2.5 + 5.12 + np.log(3), np.nan, np.nan])


@pytest.mark.parametrize(
    "attack",
    [
        "I(open('PATH', 'w'))",
        "__import__('os').mkdir('PATH')",
        "{open('PATH', 'w')}",
        "log(x.__class__.__init__.__globals__['open']('PATH', 'w'))",
        "I([open('PATH', 'w') for _ in x])",
        "I((lambda: open('PATH', 'w'))())",
        "s(x, k=open('PATH', 'w'))",
        "(1 | open('PATH', 'w'))",
        "(open('PATH', 'w') | g)",
        "open('PATH', 'w') ~ x",
        """I(f"{open('PATH', 'w')}")""",
        "np.save('PATH', x)",
        "I(x[0])",
        "(a + b + c)^99",
        "I(" * 50 + "x" + ")" * 50,
        "I(" + "-" * 1900 + "x)",
    ],
)
def test_nothing_but_the_listed_functions_runs(tmp_path, monkeypatch, attack):
    parse("x")  # Imports run code of their own.
    compiled = builtins.compile

    def only_trees(source, name, mode, flags=0, *more, **options):
        assert flags & ast.PyCF_ONLY_AST
        return compiled(source, name, mode, flags, *more, **options)

    with monkeypatch.context() as patch, pytest.raises(InputError):  # noqa: PT012
        patch.setattr(builtins, "compile", only_trees)
        for name in ("eval", "exec"):
            patch.delattr(builtins, name)
        parse(attack.replace("PATH", str(tmp_path / "touched")))
    assert not list(tmp_path.iterdir())


WORDS = [*"ab01()()+-*:^|~,=`'. {}%", "log(", "s(", "I(", "poly(", "rw(", "by=", "2", "||"]


@given(st.lists(st.lists(st.sampled_from(WORDS), max_size=9).map("".join), min_size=30))
def test_any_text_is_read_or_refused(texts):
    for text in texts:
        try:
            found = parse(text)
        except InputError:
            continue
        assert found.intercept or found.products


@pytest.mark.parametrize(
    ("formula", "message", "marked"),
    [
        ("height + s(dpeth)", "Did you mean 'depth'", "dpeth"),
        ("height + lgo(depth)", "Did you mean log", "lgo"),
        ("I(sqr(depth))", "Did you mean sqrt", "sqr"),
        ("height + s(`sea state`)", "only 3 different values", "s(`sea state"),
        ("height + (1 | ship)", "'Ada' in every row", "| ship"),
        ("log(wind)", "not a finite number for", "log(wind)"),
        ("log(gear)", "has levels", "gear"),
        ("(wind | gear)", r"independent here. Write \(wind \|\| gear\)", "(wind | gear)"),
        ("(1 | gear/ship)", "one column", "gear/ship"),
        ("1 | gear", "in brackets", "|"),
        ("s(x, y)", "one covariate", "s(x, y)"),
        ("s(depth):gear", "argument by", "s(depth)"),
        ("depth^2", r"I\(x\^2\)", "^"),
        ("poly(depth)", r"poly\(x, degree\)", "poly(depth)"),
        ("log(value) ~ depth", "data.transform", "log(value)"),
        ("x + depth", "Remove it from model.formula", "depth"),
        ("s(depth) + s(depth, k=5)", "twice", "s(depth)"),
    ],
)
def test_a_mistake_is_pointed_at(tmp_path, formula, message, marked):
    with pytest.raises(InputError, match=message) as caught:
        study(tmp_path, formula).run(PREPARE[:3])
    *_, text, marks = str(caught.value).splitlines()
    assert text.strip() == formula
    assert text[slice(*re.search(r"\^+", marks).span())] == marked


def test_the_response_and_the_released_keys():
    data = {"source": "table", "files": "a.csv"}
    settings = {"name": "a", "data": data, "model": {"formula": "density ~ depth"}}
    assert parse_study(settings, "study").data.columns.value == "density"
    with pytest.raises(InputError, match="fits density, but data names count"):
        parse_study(settings | {"data": data | {"columns": {"value": "count"}}}, "study")
    with pytest.raises(InputError, match="takes the place of covariates"):
        parse_study(settings | {"model": {"formula": "a", "covariates": "b"}}, "study")


def test_covariates_and_terms_are_the_same_terms(tmp_path):
    keys = {"covariates": ["height", "wind", "height:wind"], "terms": ["(1 | gear)"]}
    old = study(tmp_path / "old", None, **keys).run(PREPARE[:3])
    new = study(tmp_path / "new", "height * wind + (1 | gear)").run(PREPARE[:3])
    assert load(old, "projection").equals(load(new, "projection"))
    with pytest.raises(InputError, match=r"belongs in model\.formula"):
        study(tmp_path / "call", None, covariates=["s(depth)"]).run(PREPARE[:1])


def test_a_smooth_goes_on_straight_with_a_warning(tmp_path):
    small = study(tmp_path, "s(wind) + offset(2 * depth)", fixed=FIXED | {"s_wind_sd": 1})
    fit = parsinv.Fit(small.run())
    with keeping_warnings() as warnings:
        found = fit.predict(small.table.iloc[[0] * 4].assign(wind=[0, 4, 5, 6]))
    assert re.search(r"3 targets have wind outside .* straight line", "\n".join(warnings))
    assert list(found.extrapolated) == [0, 1, 1, 1]
    assert np.diff(found["mean"][1:], 2) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_means_and_indices_keep_the_offset(tmp_path):
    small = study(tmp_path, "wind + offset(5 + time * easting^2 / 50)")
    fit, box = parsinv.Fit(small.run()), [4, 4, 4.01, 4.01]
    places = small.table[:1].assign(x=4.005, y=4.005, wind=small.table.wind.mean())
    expected = fit.predict(places.iloc[[0] * 10].assign(time=range(10)))["mean"].mean().item()
    assert fit.average(box, samples=2)["mean"].item() == pytest.approx(expected, abs=1e-3)
    index = {"name": "level", "statistic": "mean", "by": "all"}
    found = fit.indices([index], places[["x", "y", "wind"]], samples=4)
    assert found.level_mean.item() == pytest.approx(expected, abs=1e-3)
