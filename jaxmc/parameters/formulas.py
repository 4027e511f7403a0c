"""Formulas in a study. Each is data: it is parsed into a tree of allowed parts, and never run as Python."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from functools import reduce
from numbers import Real
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias

from ..errors import InputError, show, unknown
from . import units
from .parameter import Parameter

LONGEST, DEEPEST = 500, 50
# These stand for `tap` and `isi_sum` in a tree, where a user's channel may have an argument of that name.
TAP, ISI_SUM = OF_THE_CHANNEL = "#tap", "#isi_sum"
# The variables of these names have them as their formulas, unless the study gives them a value.
CODE_RATE, ONES_SHARE = OF_THE_CODE = "#code_rate", "#ones_share"
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_OF_ONE = ("sqrt", "exp", "log", "log10", "abs", "round")
_OF_SEVERAL = {"min": "minimum", "max": "maximum"}
FUNCTIONS = (*_OF_ONE, *_OF_SEVERAL)
_RULE = (
    f"a formula has numbers in SI, names, + - * / **, brackets, pi, tap, isi_sum and {' '.join(FUNCTIONS)}"
)

Tree: TypeAlias = float | str | tuple[Any, ...]  # a number, a name, or an operation and its operands


class Formula(NamedTuple):
    tree: Tree
    text: str  # with each name spelled in full, so that equal formulas have equal text
    names: tuple[str, ...]

    @property
    def terms(self) -> list["Formula"]:
        """Of its outermost sum, without their signs."""
        if isinstance(self.tree, tuple) and self.tree[0] in ("+", "-", "negative"):
            return [term for part in self.tree[1:] for term in self._replace(tree=part).terms]
        return [self]

    @property
    def may_be_negative(self) -> bool:
        """Though all that it reads is positive."""
        if not isinstance(self.tree, tuple):
            return False
        parts = (self._replace(tree=part).may_be_negative for part in self.tree[1:])
        return self.tree[0] in ("-", "negative", "log", "log10") or any(parts)

    def value(self, named: Mapping[str, Any], arrays: ModuleType) -> Any:
        """`arrays` is `numpy` or `jax.numpy`."""

        def of(tree: Tree) -> Any:
            if not isinstance(tree, tuple):
                return arrays.asarray(named[tree] if isinstance(tree, str) else tree, float)
            operation, operands = tree[0], map(of, tree[1:])
            if operation in _ARITHMETIC:
                return _ARITHMETIC[operation](*operands)
            if operation in _OF_SEVERAL:
                return reduce(getattr(arrays, _OF_SEVERAL[operation]), operands)
            return getattr(arrays, operation)(*operands)

        return of(self.tree)


def _syntax(text: str) -> ast.expr:
    if len(text) > LONGEST:
        raise InputError(f"this formula has {len(text):,} characters; the most is {LONGEST}")
    if "^" in text:
        raise InputError(f"{show(text)}: write ** for a power, not ^")
    try:
        if re.search(r"[^\w\s.+\-*/(),]", text):
            raise SyntaxError
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            return ast.parse(" ".join(text.split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{show(text)} is not a formula: {_RULE}") from None


def parse_formula(written: object, meaning: Callable[[str], str | None]) -> Formula:
    """`meaning` gives the parameter that a name stands for, if there is one."""
    if isinstance(written, bool) or not isinstance(written, str | Real):
        raise InputError(
            f'{show(written)} is not a formula; write one in quotes, such as "100 * slot_duration"'
        )
    root, names = _syntax(str(written)), set[str]()

    def name_of(node: ast.Name) -> Tree:
        if meaning(node.id) != node.id and node.id == "pi":
            return math.pi
        if meaning(node.id) != node.id and node.id in FUNCTIONS:
            raise InputError(f"{node.id} is a function: write {node.id}(...)")
        is_the_channels = meaning(node.id) != node.id and f"#{node.id}" in OF_THE_CHANNEL
        node.id = node.id if is_the_channels else meaning(node.id) or node.id
        names.add(name := f"#{node.id}" if is_the_channels else node.id)
        return name

    def tree_of(node: ast.expr, depth: int) -> Tree:
        if depth > DEEPEST:
            raise InputError(f"this formula is more than {DEEPEST} operations deep; split it into several")
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                node.value = size = float(str(number))
                return size
            case ast.Name():
                return name_of(node)
            case ast.UnaryOp(op=ast.UAdd()):
                return tree_of(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return "negative", tree_of(node.operand, depth + 1)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return (
                    _OPERATORS[type(node.op)],
                    tree_of(node.left, depth + 1),
                    tree_of(node.right, depth + 1),
                )
            case ast.Call(func=ast.Name(id=function), keywords=[]):
                if function not in FUNCTIONS:
                    raise unknown("function", function, FUNCTIONS)
                if len(node.args) != 1 if function in _OF_ONE else len(node.args) < 2:
                    raise InputError(
                        f"{function} takes {'one value' if function in _OF_ONE else 'two values or more'}"
                    )
                return function, *(tree_of(argument, depth + 1) for argument in node.args)
        raise InputError(f"{show(str(written))} is not a formula: {_RULE}")

    tree = tree_of(root, 0)
    return Formula(tree, re.sub(r"(?<=\d)\.0\b", "", ast.unparse(root)), tuple(sorted(names)))


class Derived(NamedTuple):
    """A parameter with its formula."""

    parameter: Parameter
    formula: Formula

    @property
    def name(self) -> str:
        return self.parameter.name

    def in_si(self, known: Mapping[str, Parameter]) -> "Derived":
        """A formula is in SI, but an argument of a user's channel is held in its own unit."""

        def scaled(operation: str, tree: Tree, parameter: Parameter) -> Tree:
            size = float(units.size_of(parameter.unit)) if parameter.own else 1
            return tree if size == 1 else (operation, tree, size)

        def of(tree: Tree) -> Tree:
            if isinstance(tree, tuple):
                return tree[0], *map(of, tree[1:])
            return (
                scaled("*", tree, known[tree])
                if isinstance(tree, str) and tree not in OF_THE_CHANNEL
                else tree
            )

        tree = scaled("/", of(self.formula.tree), self.parameter)
        return self._replace(formula=self.formula._replace(tree=tree))
