"""The latent terms of a model, one to a file.

A study is checked against them, so they import SciPy and Numba only when they need them.
"""

from difflib import get_close_matches

from parsinv.errors import InputError
from parsinv.model.products import factors_of
from parsinv.model.terms.group import Group
from parsinv.model.terms.lasting import Lasting
from parsinv.model.terms.site import Site
from parsinv.model.terms.surface import SecondSurface, Surface

TERMS: tuple[type[Lasting] | type[Group], ...] = (Site, Surface, SecondSurface, Group)


def term_named(name: str) -> Lasting | Group:
    """From its name in a study, such as `surface:coast:annual`."""
    for kind in TERMS:
        if term := kind.parse(name):
            return term
    kinds, given = [t.kind for t in TERMS if issubclass(t, Lasting)], factors_of(name)[0]
    close = get_close_matches(given.lower(), [*kinds, "climate"], 1)
    hint = f" Did you mean {close[0]!r}?" if close and given not in kinds else ""
    raise InputError(
        f"{name!r} is not a term.{hint} A term is {', '.join(kinds[:-1])} or {kinds[-1]}, alone "
        "or followed by covariates, as in surface:annual; or (1 | column). Others go in "
        "model.formula."
    )


def lasting_term(name: str) -> Lasting:
    term = term_named(name)
    assert isinstance(term, Lasting), name
    return term
