"""Read the equations of a config in one setting, and tell their problems at their places."""

import ast
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from casadi import SX

from fusion.config.places import Place
from fusion.errors import unknown
from fusion.models.equations import Term, Translator, combine
from fusion.models.functions import Builtin
from fusion.models.inputs import Inputs
from fusion.models.references import Getter
from fusion.models.syntax import EquationError, name_problem, normal, parse
from fusion.models.tables import Table

Tables = Mapping[str, Table | None]
"""A table that could not be read is None."""


@dataclass(frozen=True)
class Scope:
    translator: Translator

    @staticmethod
    def declare(
        symbols: Iterable[tuple[str, SX, Place]],
        parameters: Mapping[str, str],
        tables: Tables,
        place: Place,
        clock: Mapping[str, SX],
        unknowns: Mapping[str, SX],
    ) -> "Scope":
        """The names of one model. A parameter may use the key, tables and those above it.

        `unknowns` are the parameters that stay symbols, so that they can be tuned.
        """
        taken = dict.fromkeys(tables, "table")

        def claim(name: str, kind: str, where: Place) -> str:
            if problem := name_problem(name):
                where.error(problem)
            elif name in taken:
                where.error(f"{name!r} is already the name of a {taken[name]}")
            taken[name] = kind
            return normal(name)

        names = {claim(name, "state or control", at): symbol for name, symbol, at in symbols}
        names |= clock
        definitions: dict[str, ast.expr] = {}
        scope = Scope(Translator(names, definitions, tables))
        constants = scope.apart().without([*names, "msg"], "a parameter is a constant")
        for name, text in parameters.items():
            where, errors = place / "parameters" / name, place.error_count
            constants.number(text, where)
            tree = parse(text if place.error_count == errors else "1", definitions)
            if name in unknowns:
                names[claim(name, "parameter", where)] = unknowns[name]
            else:
                definitions[claim(name, "parameter", where)] = tree
        return scope

    @property
    def inputs(self) -> Inputs:
        return self.translator.inputs

    def apart(self) -> "Scope":
        """The same names, for equations that are read from another message."""
        return Scope(replace(self.translator, inputs=Inputs()))

    def without(self, names: Iterable[str], why: str) -> "Scope":
        barred = {**dict.fromkeys(map(normal, names), why), **self.translator.barred}
        return Scope(replace(self.translator, barred=barred))

    def calling(self, functions: Mapping[str, Builtin]) -> "Scope":
        return Scope(replace(self.translator, functions=functions))

    def number(self, text: str, place: Place) -> Term:
        term = self._translate(self.translator.number, text, place)
        if term.value.is_constant() and not math.isfinite(float(term.value)):
            place.error(f"{text[:80]} is not a finite number")
            return Term.of(1)
        return term

    def deviation(self, text: str, place: Place, *, may_be_zero: bool) -> Term:
        std = self.number(text, place)
        if std.value.is_constant():
            value = float(std.value)
            if value < 0 or (value * value == 0 and not may_be_zero):
                least = "zero or more" if may_be_zero else "above zero, since no sensor is perfect"
                place.error(f"a standard deviation must be {least}")
            elif math.isinf(value * value):
                place.error("this standard deviation is too large to square")
        return std

    def test(self, text: str, place: Place) -> Getter:
        """A `when`: gives 1 for a message that meets it."""
        own = self.without(self.translator.symbols, "`when` reads only the message").translator
        return own.evaluator(self._translate(own.condition, text, place))

    def matrix(
        self, rows: list[list[str]], place: Place, down: tuple[int, str], across: tuple[int, str]
    ) -> list[list[Term]]:
        """A matrix with a row for each of `down` (a count and a noun), and likewise columns."""
        terms = [
            [self.number(text, place / i / j) for j, text in enumerate(row)]
            for i, row in enumerate(rows)
        ]
        widths = sorted({len(row) for row in rows}) or [0]
        if len(rows) == down[0] and widths == [across[0]]:
            return terms
        found = f"{len(rows)} x {widths[0]}" if len(widths) == 1 else "rows of unequal length"
        place.error(
            f"must be {down[0]} x {across[0]} (a row for each {down[1]}, "
            f"a column for each {across[1]}), not {found}"
        )
        return [[Term.of(float(i == j)) for j in range(across[0])] for i in range(down[0])]

    def _translate(self, translate: Callable[[ast.expr], Term], text: str, place: Place) -> Term:
        try:
            return translate(parse(text, self.translator.definitions))
        except EquationError as error:
            if error.args:
                place.error(str(error))
        except RecursionError:
            place.error("the equation is too deeply nested")
        return Term.of(1)  # stands in, so that the other equations are checked too


def stack(rows: list[list[Term]]) -> Term:
    """Rows of terms as one term whose value is a matrix."""
    lines = [combine(ca.horzcat, *row) for row in rows]
    return combine(lambda *values: ca.sparsify(ca.vertcat(*values)), *lines)


def check_covariance(matrix: SX, place: Place, *, definite: bool) -> None:
    """Refuse what cannot be a covariance, as far as its entries are known at load."""
    n = matrix.size1()
    entries = [[matrix[i, j] for j in range(n)] for i in range(n)]
    M = np.array([[float(e) if e.is_constant() else math.nan for e in row] for row in entries])
    name, least = place.path[-1], "above zero" if definite else "zero or more"
    if (np.diag(M) <= 0).any() if definite else (np.diag(M) < 0).any():
        place.error(f"{name} is not a covariance: each variance on its diagonal must be {least}")
    elif (abs(M - M.T) > 1e-9 * abs(M)).any():
        place.error(f"{name} is not a covariance: it must be symmetric")
    elif not np.isnan(M).any():
        scale = np.sqrt(np.where(np.diag(M) > 0, np.diag(M), 1e-100))
        if np.linalg.eigvalsh(M / np.outer(scale, scale))[0] < (1e-14 if definite else -1e-12):
            kind = "definite" if definite else "semi-definite"
            place.error(f"{name} is not a covariance: it must be positive {kind}")


def check_names(given: Iterable[str], known: Iterable[str], kind: str, place: Place) -> None:
    names = list(known)
    for name in given:
        if name not in names:
            (place / name).error(unknown(kind, name, names))
