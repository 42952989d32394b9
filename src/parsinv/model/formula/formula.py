"""A formula's effects and terms. formulaic does the algebra, and is shown only placeholders."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any

from parsinv.errors import InputError
from parsinv.model.formula.bases import MODEL_TIME, Expansion, Polynomial, labels
from parsinv.model.formula.calls import Offset, Part, part_of
from parsinv.model.formula.expressions import FormulaError, Variable
from parsinv.model.products import Product
from parsinv.model.terms.effects import EffectTerm
from parsinv.model.terms.group import Group
from parsinv.model.terms.smooth import Smooth
from parsinv.model.terms.walk import InTime

_LONGEST, _DEEPEST, _MOST_CROSSINGS = 2000, 10, 8
"""Characters, brackets within brackets, and each * or power, which may double the effects."""


@dataclass
class Formula:
    """`products` are the fixed effects but for the `intercept`, the simplest first. `variables`
    are all that they and the `terms` and `offsets` are made of.
    """

    text: str
    response: str | None = None
    intercept: bool = True
    products: list[Product] = field(default_factory=list)
    terms: list[EffectTerm] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    variables: list[Variable] = field(default_factory=list)
    expansions: list[Expansion] = field(default_factory=list)

    @property
    def covariates(self) -> list[str]:
        return [":".join(factors) for factors in self.products]

    @property
    def columns(self) -> list[str]:
        """The names that it takes from the data, or derives from place and time."""
        read = (name for variable in self.variables for name in variable.reads)
        return [name for name in dict.fromkeys(read) if name != MODEL_TIME]

    def add(self, parts: list[Part]) -> None:
        """One product."""
        for part in parts:
            if len(parts) > 1 and not isinstance(part, Variable | Polynomial):
                advice = " Use its argument by." * isinstance(part, Smooth)
                raise FormulaError(part.name, f"{part.name} cannot be part of a product.{advice}")
            self._note(part)
        if isinstance(first := parts[0], Offset):
            self.offsets.append(first.argument.name)
        elif isinstance(first, EffectTerm):
            if any(term.stem == first.stem for term in self.terms):
                raise FormulaError(first.name, f"{first.name} is there twice. Remove one.")
            self.terms.append(first)
            self.products += first.fixed
        else:
            self.products += product(*map(_labels, parts))

    def _note(self, part: Part) -> None:
        if isinstance(part, Variable):
            self.variables.append(part)
        if isinstance(part, Polynomial | Smooth | InTime | Offset):
            self.variables.append(part.argument)
        if isinstance(part, Polynomial | Smooth | InTime) and part not in self.expansions:
            self.expansions.append(part)
        if isinstance(part, Smooth) and not part.cyclic:
            self._note(part.line)
        if isinstance(part, EffectTerm) and part.by:
            self.variables.append(part.by)


def _labels(part: Part) -> list[str]:
    return labels(part.name, part.degree if isinstance(part, Polynomial) else 1)


def pointer(text: str, part: str) -> str:
    """The formula with a mark under this part, on two further lines; or nothing."""
    text, words = " ".join(text.split()), re.findall(r"\w+|\S", part)
    edge = r"(?![\w.])" * part[-1:].isalnum()
    found = re.search(
        r"(?<![\w.])" * part[:1].isalnum() + r"[\s`]*".join(map(re.escape, words)) + edge, text
    )
    return f"\n  {text}\n  {' ' * found.start()}{'^' * len(found[0])}" if found and words else ""


@contextmanager
def pointing(text: str | None, key: str = "model.formula: ") -> Iterator[None]:
    """Errors about a part of the formula `text` show where that is."""
    try:
        yield
    except FormulaError as error:
        raise InputError(f"{key}{error.problem}{pointer(text or '', error.part)}") from None
    except InputError as error:
        if text is None:
            raise
        message, marked = str(error), pointer(text, error.about)
        message = message.replace("model.covariates", "model.formula")
        message = message.replace("model.terms", "model.formula") if marked else message
        raise InputError(message + marked) from None


@lru_cache(16)
def parse(text: str) -> Formula:
    with pointing(text, key=""):
        _check_size(text)
        response, _, right = text.rpartition("~")
        formula = Formula(text, _response(response.strip()))
        formula.intercept, products = _products(right)
        for parts in products:
            formula.add(parts)
        distinct = {frozenset(one): one for one in reversed(formula.products)}
        formula.products = sorted(
            (distinct[one] for one in dict.fromkeys(map(frozenset, formula.products))), key=len
        )
        if not (formula.intercept or formula.products):
            raise FormulaError(right, "a model needs a fixed effect. Keep the intercept.")
        return formula


def _check_size(text: str) -> None:
    depth = 0
    for sign in re.sub("`[^`]*`", "", text):
        depth += (sign == "(") - (sign == ")")
        if not 0 <= depth <= _DEEPEST:
            break
    if depth or len(text) > _LONGEST:
        problem = "check its brackets." if depth else f"it is over {_LONGEST:,} characters long."
        raise FormulaError("", problem)


def _response(text: str) -> str | None:
    if text and not re.fullmatch(r"[\w.]+|`[^`]+`", text):
        raise FormulaError(text, "only a column can stand before ~. See data.transform.")
    return text.strip("`") or None


def _products(text: str) -> tuple[bool, list[list[Part]]]:
    """Whether a sum has an intercept, and its other products."""
    from formulaic.errors import FormulaicError
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.algos import tokenize

    parts: list[Part] = []

    def placeholder(part: Part) -> str:
        parts.extend([part] * (part not in parts))
        return f"p{parts.index(part)}"

    try:
        tokens, words, opened = list(tokenize(text)), list[str](), list[tuple[int, Any]]()
        bars = [token for token in tokens if token.kind.value == "operator" and "|" in token.token]
        for token in tokens:
            kind, word = token.kind.value, token.token
            if word == "(" and kind == "context":
                opened.append((len(words), token))
            elif word == ")" and kind == "context":
                first, start = opened.pop()
                if bars and start.source_start < bars[0].source_start < token.source_start:
                    groups = _groups(text[start.source_start : token.source_start + 1])
                    words[first:], _ = ["(", " + ".join(map(placeholder, groups))], bars.pop(0)
            elif kind in ("name", "python"):
                word = placeholder(part_of(f"`{word}`" if kind == "name" else word))
            words.append(word)
        _check_words(words, text)
        terms: Any = DefaultFormulaParser().get_terms(" ".join(words))
    except (FormulaicError, IndexError):
        raise FormulaError(
            text, "this cannot be read. Check the signs between its terms."
        ) from None
    names = [[factor.expr for factor in term.factors] for term in terms]
    products = [[parts[int(name[1:])] for name in one if name != "1"] for one in names]
    return [] in products, [one for one in products if one]


def _check_words(words: list[str], text: str) -> None:
    crossings = 0
    for before, word in zip(["", *words], words, strict=False):
        power = before in ("^", "**") and word in ("2", "3")
        crossings += (word in ("*", "/", "in")) + 3 * power
        if "|" in word:
            raise FormulaError("|", "put a group's effects in brackets, as in (1 | vessel).")
        if not (power or re.fullmatch(r"p\d+( \+ p\d+)*|[-+*/:^]+|in|[()01]", word)):
            raise FormulaError(word, f"{word} cannot stand here. Put arithmetic inside I().")
        if before.startswith("p") and word in ("^", "**"):
            raise FormulaError(word, "this crosses a term with itself. For a power, write I(x^2).")
    if crossings > _MOST_CROSSINGS:
        raise FormulaError(text, "it crosses too many terms. List the products that matter.")


def _groups(text: str) -> list[Group]:
    """Of `(1 + x || g)`."""
    left, bars, right = re.split(r"(\|+)", text[1:-1], maxsplit=1)
    (intercept, slopes), column = _products(left), re.fullmatch(r"[\w.]+|`[^`:|]+`", right.strip())
    each = [parts[0] for parts in slopes if len(parts) == 1 and isinstance(parts[0], Variable)]
    if not column:
        raise FormulaError(right.strip(), "a group is one column. Join several in the data.")
    if len(each) < len(slopes) or not (intercept or each):
        raise FormulaError(left.strip(), "a group's effect is 1, or the slope of one covariate.")
    if intercept + len(each) > 1 and bars == "|":
        raise FormulaError(
            text, f"a group's effects are independent here. Write ({left}||{right}) to accept that."
        )
    return [Group(column[0].strip("`"), by=by) for by in [None] * intercept + [*each]]
