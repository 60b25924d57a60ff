"""Translate an equation's tree into CasADi symbols."""

import ast
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
from casadi import SX

from fusion import kernels
from fusion.errors import unknown
from fusion.estimation.algebra import finite
from fusion.messages import FieldPath, Fields, as_number
from fusion.models import references
from fusion.models.functions import FUNCTIONS, Builtin, interpolate
from fusion.models.inputs import Inputs
from fusion.models.references import Reference
from fusion.models.syntax import EquationError
from fusion.models.tables import Table

_ARITHMETIC: dict[type, Callable[[SX, SX], SX]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.FloorDiv: lambda a, b: ca.floor(a / b),
    ast.Mod: lambda a, b: a - b * ca.floor(a / b),
}
_ORDER: dict[type, Callable[[SX, SX], SX]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_WORDS = {"true": True, "false": False, "null": None}


class Term(NamedTuple):
    value: SX
    known: SX
    """1 if the message held everything that the value needed."""

    @staticmethod
    def of(value: SX | float) -> "Term":
        return Term(SX(value), SX(1))

    @property
    def or_nan(self) -> SX:
        return ca.if_else(self.known, self.value, math.nan)


def combine(function: Callable[..., SX], *terms: Term) -> Term:
    known = reduce(operator.mul, (term.known for term in terms))
    return Term(function(*(term.value for term in terms)), known)


def choose(condition: Term, yes: Term, no: Term) -> Term:
    test = condition.value
    known = yes.known if ca.is_equal(yes.known, no.known) else ca.if_else(test, yes.known, no.known)
    return Term(ca.if_else(test, yes.value, no.value), condition.known * known)


@dataclass(frozen=True)
class Translator:
    symbols: Mapping[str, SX]
    definitions: Mapping[str, ast.expr]
    tables: Mapping[str, Table | None]
    inputs: Inputs = field(default_factory=Inputs)
    barred: Mapping[str, str] = field(default_factory=dict)
    """Names that mean something elsewhere, each with the reason why it cannot stand here."""
    functions: Mapping[str, Builtin] = field(default_factory=FUNCTIONS.copy)

    def number(self, node: ast.expr) -> Term:
        if (reference := self._reference(node)) is not None:
            return self._read(reference)
        match node:
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return combine(operator.neg, self.number(operand))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return self.number(operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _ARITHMETIC:
                return combine(_ARITHMETIC[type(op)], self.number(left), self.number(right))
            case ast.BinOp(op=ast.BitXor()):
                raise EquationError("write a power as **, not ^")
            case ast.IfExp(test=test, body=yes, orelse=no):
                return choose(self.condition(test), self.number(yes), self.number(no))
            case ast.BoolOp(op=op, values=[*firsts, last]):
                result = self.number(last)
                for first in reversed(firsts):
                    branches = (self.number(first), result)
                    ordered = branches if isinstance(op, ast.Or) else branches[::-1]
                    result = choose(self.condition(first), *ordered)
                return result
            case ast.Compare() | ast.UnaryOp(op=ast.Not()):
                return self.condition(node)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments)
        raise EquationError(f"{ast.unparse(node)[:80]!r} is not arithmetic that an equation can do")

    def condition(self, node: ast.expr) -> Term:
        """A value of 1 or 0. An order against an absent field is unknown, as in SQL."""
        if (reference := self._reference(node)) is not None:
            self.inputs.optional.update(reference.fields)
            return self._test(references.truth(reference))
        match node:
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return _negate(self.condition(operand))
            case ast.BoolOp(op=ast.And(), values=values):
                return _all([self.condition(value) for value in values])
            case ast.BoolOp(values=values):
                return _any([self.condition(value) for value in values])
            case ast.Compare(left=first, ops=ops, comparators=rest):
                pairs = zip(ops, pairwise([first, *rest]), strict=True)
                return _all([self._compare(op, *pair) for op, pair in pairs])
        return combine(lambda value: value != 0, self.number(node))

    def evaluator(self, term: Term) -> references.Getter:
        """A term that reads only the message, as a function of one. Unknown is NaN."""
        inputs = self.inputs
        if term.known.is_one() and len(inputs.references) == 1 and term.value.is_symbolic():
            return inputs.references[0].get
        program = kernels.trace(lambda: [kernels.Number(term.or_nan)], inputs.vector)
        kernel, read = kernels.build(program), inputs.reader()

        def evaluate(fields: Fields, key: str | None) -> float:
            result: float = kernel(read(fields, key))[0]
            return result

        return evaluate

    def _name(self, name: str) -> Term:
        self._allow(name)
        if name in self.symbols:
            return Term.of(self.symbols[name])
        if name in self.definitions:
            return self.number(self.definitions[name])
        if name == "pi":
            return Term.of(math.pi)
        if name == "msg" or name in self.tables:
            example = "msg.x" if name == "msg" else f"{name}[msg.id].x"
            raise EquationError(f"{name} is not a number. Take one from it, as in {example}")
        names = [*self.symbols, *self.definitions, "pi"]
        raise EquationError(unknown("name", name, [n for n in names if n not in self.barred]))

    def _allow(self, name: str) -> None:
        if name in self.barred:
            raise EquationError(f"{name!r} cannot stand here: {self.barred[name]}")

    def _call(self, name: str, nodes: list[ast.expr]) -> Term:
        if name == "interp":
            return self._interpolate(nodes)
        if name not in self.functions:
            raise EquationError(unknown("function", name, [*self.functions, "interp"]))
        apply, count, or_more = self.functions[name]
        if len(nodes) < count or (len(nodes) > count and not or_more):
            wanted = f"{count}{' or more' * or_more} argument{'s' * (count > 1)}"
            raise EquationError(f"{name} takes {wanted}, not {len(nodes)}")
        return combine(apply, *map(self.number, nodes))

    def _interpolate(self, nodes: list[ast.expr]) -> Term:
        lists = [self._list(node) for node in nodes[1:]]
        if len(lists) != 2 or len(lists[0]) != len(lists[1]) or len(lists[0]) < 2:
            raise EquationError("write interp(x, [x0, x1, ...], [y0, y1, ...]), with equal lists")
        if any((b.value <= a.value).is_one() for a, b in pairwise(lists[0])):
            raise EquationError("the first list of interp must increase")
        n = len(lists[0])
        terms = [self.number(nodes[0]), *lists[0], *lists[1]]
        return combine(lambda x, *rest: interpolate(x, rest[:n], rest[n:]), *terms)

    def _list(self, node: ast.expr) -> list[Term]:
        match node:
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self.number(item) for item in items]
            case ast.Attribute(value=ast.Name(id=name), attr=column) if name in self.tables:
                table = self._table(name)
                rows = (references.literal(key) for key in table.rows)
                return [self._read(self._cell(table, row, column)) for row in rows]
        raise EquationError("interp takes lists, as in [0, 10], or a table's columns")

    def _compare(self, op: ast.cmpop, left: ast.expr, right: ast.expr) -> Term:
        if type(op) in _ORDER:
            return combine(_ORDER[type(op)], self.number(left), self.number(right))
        if isinstance(op, ast.NotEq | ast.IsNot):
            return _negate(self._compare(ast.Eq(), left, right))
        if isinstance(op, ast.NotIn):
            return _negate(self._compare(ast.In(), left, right))
        if isinstance(op, ast.In):
            if isinstance(right, ast.Name) and right.id in self.tables:
                return self._test(references.has_row(self._table(right.id), self._index(left)))
            if isinstance(right, ast.List | ast.Tuple | ast.Set) and right.elts:
                return _any([self._compare(ast.Eq(), left, each) for each in right.elts])
            raise EquationError("'in' takes a list or a table")
        this, that = self._reference(left), self._reference(right)
        if this is None or that is None:
            return combine(operator.eq, self.number(left), self.number(right))
        if "None" in (this.text, that.text):
            self.inputs.optional.update(this.fields + that.fields)
        return self._test(references.equal(this, that))

    def _read(self, reference: Reference) -> Term:
        if not reference.is_constant:
            symbol = self.inputs.symbol(reference)
            return Term(symbol, finite(symbol))
        raw = reference.get({}, None)
        if math.isnan(value := as_number(int(raw) if isinstance(raw, bool) else raw)):
            raise EquationError(f"{reference.text[:80]} is not a number")
        return Term.of(value)

    def _test(self, reference: Reference) -> Term:
        return Term.of(self._read(reference).value)

    def _reference(self, node: ast.expr) -> Reference | None:
        """The raw value that a node stands for, if it does no arithmetic."""
        match node:
            case ast.Constant(value=str() | int() | float() | None as value):
                return references.literal(value)
            case ast.Name(id="key"):
                self._allow("key")
                return references.KEY
            case ast.Name(id=word) if word in _WORDS:
                return references.literal(_WORDS[word])
            case ast.Name(id=name) if name in self.definitions:
                return self._reference(self.definitions[name])
            case (
                ast.Attribute(value=inner, attr=column)
                | ast.Subscript(value=inner, slice=ast.Constant(value=str() as column))
            ) if isinstance(inner, ast.Subscript) and (table := self._table_of(inner)):
                return self._cell(table, self._index(inner.slice), column)
            case ast.Attribute() | ast.Subscript():
                return references.field(self._path(node))
        return None

    def _path(self, node: ast.expr) -> FieldPath:
        match node:
            case ast.Name(id="msg"):
                self._allow("msg")
                return ()
            case ast.Attribute(value=inner, attr=step):
                return (*self._path(inner), step)
            case ast.Subscript(value=inner, slice=ast.Constant(value=str() | int() as index)):
                return (*self._path(inner), index)
            case ast.Subscript(
                value=inner,
                slice=ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() as back)),
            ):
                return (*self._path(inner), -back)
            case ast.Subscript(value=inner):
                self._path(inner)
                raise EquationError("a field is chosen by a name in quotes or a whole number")
            case ast.Name(id=name) if name in self.tables:
                raise EquationError(f"take one cell from a table, as in {name}[msg.id].x")
            case ast.Name(id=name) if name not in {*self.symbols, *self.definitions}:
                raise EquationError(unknown("name", name, ["msg", *self.tables]))
        raise EquationError(f"{ast.unparse(node)[:80]!r} has no fields. Only msg and table rows do")

    def _table_of(self, node: ast.Subscript) -> Table | None:
        if isinstance(node.value, ast.Name) and node.value.id in self.tables:
            return self._table(node.value.id)
        return None

    def _table(self, name: str) -> Table:
        if (table := self.tables[name]) is None:
            raise EquationError()  # The table's own error has been told.
        return table

    def _cell(self, table: Table, index: Reference, column: str) -> Reference:
        try:
            column = table.column(column)
        except ValueError as error:
            raise EquationError(str(error)) from None
        if index.is_constant and table.row(name := index.get({}, None)) is None:
            raise EquationError(f"{table.path}: {unknown('row', str(name), table.rows)}")
        return references.cell(table, index, column)

    def _index(self, node: ast.expr) -> Reference:
        if (reference := self._reference(node)) is not None:
            return reference
        why = "a row is chosen by the message or the key"
        barred = {**dict.fromkeys(self.symbols, why), **self.barred}
        inner = replace(self, inputs=Inputs(), barred=barred)
        get = inner.evaluator(inner.number(node))
        return references.derived(ast.unparse(node), get, *inner.inputs.references)


def _negate(condition: Term) -> Term:
    return Term(1 - condition.value, condition.known)


def _all(conditions: Sequence[Term]) -> Term:
    """False as soon as one is known to be false, whatever is unknown."""
    if len(conditions) == 1:
        return conditions[0]
    holds = combine(lambda *values: reduce(operator.mul, values), *conditions)
    if holds.known.is_one():
        return holds
    refuted = sum(each.known * (1 - each.value) for each in conditions)
    return Term(holds.value, holds.known + refuted > 0)


def _any(conditions: Sequence[Term]) -> Term:
    return _negate(_all([_negate(condition) for condition in conditions]))
