"""The cut `--where`: one expression on a table's numbers, text, booleans and bits.

Python's `ast` module parses it. The tree is never compiled or run: the few kinds of node below
are applied to whole columns, and any other is refused. As in SQL, a comparison with a missing
value is neither true nor false, and a row passes only if the whole expression is true.
"""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Booleans
from lensframe.errors import InputError, suggest
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.roles import Roles

_LONGEST = 4000
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|&&|\|\||<>|[<>=!]=|[=!#]|\w+""")
# How SQL, C and spreadsheets spell what Python has other words for.
_SPELLINGS = {"&&": " and ", "||": " or ", "!": " ~", "=": "==", "<>": "!=", "#": "?"}
_KEYWORDS = {word.lower(): word for word in ("and", "or", "not", "in", "True", "False")}
_TRUE, _FALSE = ("true", "t", "yes", "y"), ("false", "f", "no", "n")
_Operation = Callable[..., Any]
_COMPARISONS: dict[type, _Operation] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_ARITHMETIC: dict[type, _Operation] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_BITS: dict[type, _Operation] = {
    ast.BitAnd: np.bitwise_and,
    ast.BitOr: np.bitwise_or,
    ast.LShift: np.left_shift,
    ast.RShift: np.right_shift,
}
_FUNCTIONS: dict[tuple[str, int], _Operation] = {
    ("abs", 1): np.abs,
    ("sqrt", 1): np.sqrt,
    ("log10", 1): np.log10,
    ("hypot", 2): np.hypot,
}


class _Value(NamedTuple):
    """An array with an entry for each row, or a constant, and where it is not missing."""

    data: Any
    known: Any = np.True_

    @property
    def kind(self) -> str:
        return str(self.data.dtype.kind)


def rows_where(expression: str, roles: Roles) -> Booleans:
    """The rows for which the expression is true. Its names are columns, or else roles."""
    cut = _Cut(expression, roles)
    try:
        with np.errstate(all="ignore"):
            passed = cut.condition(cut.parse())
    except RecursionError:
        raise cut.fault("it is nested too deeply. Write it with fewer parts") from None
    if np.ndim(passed.data) == 0:
        raise cut.fault("it names no column. Compare one with a value, as in mag < 26")
    return np.asarray(passed.data & passed.known, bool)


class _Cut:
    def __init__(self, expression: str, roles: Roles) -> None:
        self.expression, self.roles, self.raw = expression, roles, roles.raw
        self.quoted_names: dict[str, str] = {}

    def fault(self, cause: str) -> InputError:
        return InputError(f'{self.raw.name}: cannot cut with "{self.expression[:200]}": {cause}.')

    def parse(self) -> ast.expr:
        if len(self.expression) > _LONGEST:
            raise self.fault(f"it is longer than {_LONGEST} characters. Shorten it")
        text = _TOKEN.sub(self._respell, " ".join(self.expression.splitlines())).strip()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # remarks on the style of Python code
                return ast.parse(text, mode="eval").body
        except (SyntaxError, ValueError, MemoryError):
            raise self.fault(
                "it is not an expression. Write it like mag < 26 and step == '1p', with text in "
                "quotes and an unusual column name in `backticks`"
            ) from None

    def _respell(self, match: re.Match[str]) -> str:
        token = match[0]
        if token.startswith("`"):
            stand_in = f"_quoted_{len(self.quoted_names)}"
            self.quoted_names[stand_in] = token[1:-1]
            return f" {stand_in} "
        return _SPELLINGS.get(token) or _KEYWORDS.get(token.lower(), token)

    def condition(self, node: ast.expr) -> _Value:
        """True or false. A whole number is true unless it is 0."""
        return self._truth(self.value(node), node)

    def value(self, node: ast.expr) -> _Value:
        if (name := self._name(node)) is not None:
            return self._read(self._column(name))
        match node:
            case ast.Constant(bool() | int() | float() | str() as constant):
                return self._constant(constant)
            case ast.BoolOp(op, parts):
                join = _both if isinstance(op, ast.And) else _either
                return reduce(join, map(self.condition, parts))
            case ast.UnaryOp(ast.Not(), operand):
                return _negated(self.condition(operand))
            case ast.UnaryOp(ast.Invert(), operand):
                # ~4 is a pattern of bits, while ~flag is numpy's way to say "not flag".
                inner = self.value(operand)
                if np.ndim(inner.data) == 0 and inner.kind == "i":
                    return _Value(~inner.data)
                return _negated(self._truth(inner, operand))
            case ast.UnaryOp(op, operand):
                inner = self._number(operand)
                return _Value(-inner.data, inner.known) if isinstance(op, ast.USub) else inner
            case ast.Compare():
                return self._chain(node)
            case ast.BinOp(left, op, right) if type(op) in _BITS:
                return self._bits(left, op, right)
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return self._apply(_ARITHMETIC[type(op)], [left, right])
            case ast.Call(ast.Name("missing" | "isnan"), [operand], []):
                return _Value(~self.value(operand).known)
            case ast.Call(ast.Name(word), operands, []) if (word, len(operands)) in _FUNCTIONS:
                return self._apply(_FUNCTIONS[word, len(operands)], operands)
        raise self.fault(
            f"{self._shown(node)} is not allowed. A cut has columns, numbers and 'text', with "
            "and, or, not, in, comparisons, + - * / % **, & | << >>, abs, sqrt, log10, hypot "
            "and missing"
        )

    def _shown(self, node: ast.expr) -> str:
        return self._name(node) or ast.unparse(node)[:80]

    def _name(self, node: ast.expr) -> str | None:
        match node:
            case ast.Name(name):
                return self.quoted_names.get(name, name)
            case ast.Attribute(inner, part) if (stem := self._name(inner)) is not None:
                return f"{stem}.{part}"
            case ast.Subscript(inner, ast.Constant(int(index))) if stem := self._name(inner):
                return f"{stem}[{index}]"
        return None

    def _find(self, name: str) -> Column | None:
        if column := self.raw.find(name):
            return column
        # An element of a long vector, such as one of the flags in a FITS bit column.
        stem, _, index = name.removesuffix("]").rpartition("[")
        whole = self.raw.find(stem) if index.isdecimal() else None
        if whole and whole.cells.ndim == 2 and int(index) < whole.cells.shape[1]:
            return Column(name, whole.cells[:, int(index)])
        return self.roles.find(name)

    def _column(self, name: str) -> Column:
        if (column := self._find(name)) is None:
            hint = suggest(name, self.raw.names, most=80).rstrip(".")
            raise self.fault(f"there is no column '{name}'. {hint}")
        if column.cells.ndim != 1:
            raise self.fault(f"'{name}' holds a vector. Choose an element, as in {name}[0]")
        return column

    def _constant(self, constant: float | str) -> _Value:
        if type(constant) is not int:
            return _Value(np.array(constant))
        if constant >= 2**64:
            raise self.fault("a whole number has more than 64 bits. Write it like 1e20")
        return _Value(np.array(constant, np.uint64).astype(np.int64))

    def _read(self, column: Column) -> _Value:
        """Whole numbers stay exact, since a float would lose the low bits of a 64-bit flag."""
        cells, present = np.ma.getdata(column.cells), ~np.ma.getmaskarray(column.cells)
        if cells.dtype.kind in "biu":
            return _Value(cells if cells.dtype == bool else cells.astype(np.int64), present)
        if cells.dtype.kind == "f":
            return _Value(cells, present & ~np.isnan(cells))
        text = self._text(column)
        lower = np.strings.lower(text.data)
        if np.isin(lower[text.known], _TRUE + _FALSE).all():
            return _Value(np.isin(lower, _TRUE), text.known)
        digits = np.where(text.known, text.data, "0")
        if np.strings.isdecimal(digits).all() and np.strings.str_len(digits).max() <= 20:
            return _Value(
                np.array([int(cell) % 2**64 for cell in digits], np.uint64).view(np.int64),
                text.known,
            )
        try:
            numbers = self.raw.angles(column)[0]
        except InputError:
            return text
        return _Value(numbers, ~np.isnan(numbers))

    def _text(self, column: Column) -> _Value:
        labels = self.raw.labels(column)
        return _Value(labels, labels != "")

    def _truth(self, value: _Value, node: ast.expr) -> _Value:
        if value.kind == "b":
            return value
        if value.kind == "U" or not _is_whole(value):
            raise self.fault(f"{self._shown(node)} is not true or false. Compare it with a value")
        return _Value(value.data != 0, value.known)

    def _number(self, node: ast.expr) -> _Value:
        value = self.value(node)
        if value.kind == "U":
            if (name := self._name(node)) is not None:
                self.raw.angles(self._column(name))  # names the first cell that is no number
            raise self.fault(f"{self._shown(node)} is text, where a number is needed")
        return _Value(value.data.astype(np.int64), value.known) if value.kind == "b" else value

    def _apply(self, operation: _Operation, operands: list[ast.expr]) -> _Value:
        values = [self._number(operand) for operand in operands]
        result = np.asarray(operation(*(np.asarray(value.data, float) for value in values)))
        return _Value(result, reduce(operator.and_, (v.known for v in values), ~np.isnan(result)))

    def _bits(self, left: ast.expr, op: ast.operator, right: ast.expr) -> _Value:
        one, other = self.value(left), self.value(right)
        if "b" in (one.kind, other.kind) and isinstance(op, ast.BitAnd | ast.BitOr):
            join = _both if isinstance(op, ast.BitAnd) else _either
            return join(self._truth(one, left), self._truth(other, right))
        for value, node in ((one, left), (other, right)):
            if not _is_whole(self._number(node) if value.kind == "U" else value):
                raise self.fault(
                    f"{self._shown(node)} has no bits: it is not a whole number. To join "
                    "conditions, write 'and' or 'or'"
                )
        first, second = (np.where(v.known, v.data, 0).astype(np.int64) for v in (one, other))
        return _Value(np.asarray(_BITS[type(op)](first, second)), one.known & other.known)

    def _chain(self, node: ast.Compare) -> _Value:
        sides = [node.left, *node.comparators]
        for middle in sides[1:-1]:
            if isinstance(middle, ast.BinOp) and type(middle.op) in _BITS:
                raise self.fault(
                    f"& and | bind before comparisons, which makes {self._shown(middle)} one "
                    "value. Join conditions with 'and' or 'or', or put each in parentheses"
                )
        return reduce(_both, map(self._compare, sides, node.ops, sides[1:]))

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> _Value:
        if isinstance(op, ast.In | ast.NotIn):
            choices = right.elts if isinstance(right, ast.Tuple | ast.List | ast.Set) else [right]
            if not choices:
                raise self.fault("the list after 'in' is empty. Write it like band in ('r', 'i')")
            found = reduce(_either, (self._compare(left, ast.Eq(), each) for each in choices))
            return found if isinstance(op, ast.In) else _negated(found)
        if type(op) not in _COMPARISONS:
            raise self.fault("'is' is not allowed. Write ==, or missing(COLUMN)")
        one, other = self._sides(left, right, isinstance(op, ast.Eq | ast.NotEq))
        return _Value(
            np.asarray(_COMPARISONS[type(op)](one.data, other.data)), one.known & other.known
        )

    def _sides(self, left: ast.expr, right: ast.expr, is_equality: bool) -> list[_Value]:
        """Both as text, or both as numbers of one precision."""
        name, word = self._name(left), self._name(right)
        if is_equality and name and word and self._find(word) is None:
            # A shell takes the quotes off step == "noshear".
            text = self._text(self._column(name))
            if word in text.data:
                return [text, _Value(np.array(word))]
        values = [self.value(left), self.value(right)]
        quoted = any(v.kind == "U" and np.ndim(v.data) == 0 for v in values)
        if quoted or all(value.kind == "U" for value in values):
            if not is_equality:
                raise self.fault("text has no order. Compare it with ==, != or in")
            values = [
                value if name is None else self._text(self._column(name))
                for value, name in zip(values, (name, word), strict=True)
            ]
            if all(value.kind == "U" for value in values):
                return values
        if any(value.kind == "U" for value in values):
            values = [self._number(left), self._number(right)]
        if any(value.kind == "f" and value.data.itemsize == 4 for value in values):
            # So that a bound of 0.1 equals the 0.1 of a single-precision file.
            return [v if np.ndim(v.data) else _Value(v.data.astype("f4"), v.known) for v in values]
        return values


def _is_whole(value: _Value) -> bool:
    if value.kind != "f":
        return True
    data = np.where(value.known, value.data, 0).astype(float)
    return bool(np.all((data % 1 == 0) & (np.abs(data) <= 2**53)))


def _negated(value: _Value) -> _Value:
    return _Value(~value.data, value.known)


def _both(one: _Value, other: _Value) -> _Value:
    false = (one.known & ~one.data) | (other.known & ~other.data)
    return _Value(~false, false | (one.known & other.known))


def _either(one: _Value, other: _Value) -> _Value:
    return _negated(_both(_negated(one), _negated(other)))
