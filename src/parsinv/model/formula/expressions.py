"""What stands between a formula's operators: names, arithmetic and calls.

Python's parser gives the tree. It sees placeholders for all names, and nothing is ever compiled:
`value` walks the tree, and knows only the operators and the functions listed here.
"""

import ast
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np

from parsinv.base.arrays import Array

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    **{name: getattr(np, name) for name in ("log", "log10", "log2", "log1p", "exp", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sin", "cos")},
}
_OPERATORS: dict[type, tuple[str, Callable[..., Any]]] = {
    ast.Add: ("+", np.add),
    ast.Sub: ("-", np.subtract),
    ast.Mult: ("*", np.multiply),
    ast.Div: ("/", np.divide),
    ast.Pow: ("^", np.power),
    ast.USub: ("-", np.negative),
    ast.Lt: ("<", np.less),
    ast.LtE: ("<=", np.less_equal),
    ast.Gt: (">", np.greater),
    ast.GtE: (">=", np.greater_equal),
    ast.Eq: ("==", np.equal),
    ast.NotEq: ("!=", np.not_equal),
}
_CONSTANTS = {"pi": np.pi, "TRUE": 1.0, "FALSE": 0.0}
_MOST_WORDS = 100
"""Names, numbers and signs. The tree then stays well within Python's depth of recursion."""

_NAME = r"[^\W\d][\w.]*"
_WORD = re.compile(
    rf"""`(?P<quoted>[^`]+)`|(?P<name>{_NAME})|"[^"]*"|'[^']*'|[\d.]+(?:[eE][-+]?\d+)?|\S"""
)


class FormulaError(Exception):
    """The `problem` with a `part` of a formula."""

    def __init__(self, part: str, problem: str) -> None:
        self.part, self.problem = part, problem


@dataclass(frozen=True)
class Expression:
    """A node of the tree. `names` are what its placeholders stand for."""

    node: ast.expr
    names: tuple[str, ...]

    def _at(self, node: ast.expr) -> "Expression":
        return Expression(node, self.names)

    def _name(self, placeholder: str) -> str:
        return self.names[int(placeholder[1:])]

    @property
    def text(self) -> str:
        """In one spelling, with R's spaces. A lone name needs no quotes."""

        def spelled(found: re.Match[str]) -> str:
            name = self._name(found[0])
            return name if re.fullmatch(_NAME, name) else f"`{name}`"

        text = ast.unparse(self.node).replace(" ** ", "^")
        return self.name or re.sub(r"\b_\d+", spelled, text)

    @property
    def name(self) -> str | None:
        """If that is all it is."""
        return self._name(self.node.id) if isinstance(self.node, ast.Name) else None

    @property
    def constant(self) -> float | str | None:
        if isinstance(self.node, ast.Constant) and isinstance(self.node.value, int | float | str):
            return self.node.value
        return _CONSTANTS.get(self.name or "")

    @property
    def function(self) -> str | None:
        """If it is a call."""
        return self._at(self.node.func).text if isinstance(self.node, ast.Call) else None

    def arguments(self, *names: str, required: int = 1) -> dict[str, "Expression"]:
        """Of a call to a function whose parameters have these `names`."""
        assert isinstance(self.node, ast.Call)
        given = dict(zip(names, map(self._at, self.node.args), strict=False))
        keywords = {self._name(k.arg) if k.arg else "": k.value for k in self.node.keywords}
        spare = len(self.node.args) > len(names) or set(keywords) - set(names[len(given) :])
        given |= {name: self._at(node) for name, node in keywords.items()}
        if spare or set(names[:required]) - set(given):
            raise FormulaError(self.text, f"write this as {self.function}({', '.join(names)}).")
        return given

    def _step(self) -> tuple[Callable[..., Any], list["Expression"]]:
        """The function at this node, and its operands."""
        node, function = self.node, self.function
        if function in FUNCTIONS:
            return FUNCTIONS[function], [self.arguments("x")["x"]]
        if function:
            raise unknown_function(function, tuple(FUNCTIONS))
        operator: ast.AST = node
        operands = list[ast.expr]()
        if isinstance(node, ast.BinOp):
            operator, operands = node.op, [node.left, node.right]
        elif isinstance(node, ast.UnaryOp):
            operator, operands = node.op, [node.operand]
        elif isinstance(node, ast.Compare) and len(node.ops) == 1:
            operator, operands = node.ops[0], [node.left, *node.comparators]
        if type(operator) not in _OPERATORS:
            signs = " ".join(dict.fromkeys(sign for sign, _ in _OPERATORS.values()))
            raise FormulaError(self.text, f"only columns, numbers and {signs} can stand here.")
        return _OPERATORS[type(operator)][1], list(map(self._at, operands))

    def _leaves(self) -> Iterator[str]:
        if self.name and self.constant is None:
            yield self.name
        elif not isinstance(self.constant, int | float):
            yield from (name for operand in self._step()[1] for name in operand._leaves())

    @property
    def inputs(self) -> tuple[str, ...]:
        """The names that it reads. Anything that cannot be computed raises a `FormulaError`."""
        return tuple(dict.fromkeys(self._leaves()))

    def value(self, read: Callable[[str], Array]) -> Array:
        """NaN wherever an input is, and where a function has no finite value."""
        if isinstance(self.constant, int | float):
            return np.array(float(self.constant))
        if self.name:
            return np.asarray(read(self.name), float)
        function, operands = self._step()
        values = [operand.value(read) for operand in operands]
        with np.errstate(all="ignore"):
            found = function(*values)
            return np.where(np.isfinite(found + sum(values)), found, np.nan)


def unknown_function(name: str, known: tuple[str, ...]) -> FormulaError:
    close = get_close_matches(name, known, 1)
    hint = f"Did you mean {close[0]}? " if close else ""
    return FormulaError(name, f"{name} is no function here. {hint}These are: {', '.join(known)}.")


@lru_cache(256)
def expression(text: str) -> Expression:
    names = list[str]()

    def placeholder(word: re.Match[str]) -> str:
        if not (name := word["quoted"] or word["name"]):
            return "**" if word[0] == "^" else word[0]
        names.append(name)
        return f"_{len(names) - 1}"

    if len(_WORD.findall(text)) > _MOST_WORDS:
        raise FormulaError(text, "this is too long. Compute it as a column of the data.")
    try:
        node = ast.parse(_WORD.sub(placeholder, " ".join(text.split())), mode="eval").body
    except (SyntaxError, ValueError):
        raise FormulaError(text, "this cannot be read. Check its brackets and commas.") from None
    return Expression(node, tuple(names))


@dataclass(frozen=True)
class Variable:
    """A column or a derived covariate, or with `inputs` of its own, an expression of such."""

    name: str
    inputs: tuple[str, ...] = ()

    @classmethod
    def of(cls, found: Expression) -> "Variable":
        if not found.inputs:
            raise FormulaError(found.text, "this names no column.")
        return cls(found.text, () if found.name else found.inputs)

    @property
    def reads(self) -> tuple[str, ...]:
        return self.inputs or (self.name,)
