"""An equation's text as a tree. It is only ever walked, so a config cannot run Python."""

import ast
import keyword
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import pairwise

RESERVED = ("t", "dt", "pi", "key", "msg", "true", "false", "null")
MOST_CHARACTERS = 50_000
MOST_TERMS = 10_000
MOST_DEPTH = 150


class EquationError(Exception):
    """What is wrong with an equation, for its place to tell."""


def parse(text: str, parameters: Mapping[str, ast.expr]) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise EquationError(f"the equation is over the limit of {MOST_CHARACTERS:,} characters")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text.replace("\n", " ").strip(), mode="eval").body
    except SyntaxError as error:
        raise EquationError(f"cannot read {text[:80]!r}: {error.msg}{_hint(text)}") from None
    except (RecursionError, MemoryError, ValueError):
        raise EquationError("the equation is too long or too deeply nested") from None
    _check_size(tree, parameters)
    return tree


def _check_size(tree: ast.expr, parameters: Mapping[str, ast.expr]) -> None:
    """Measure it with its parameters written out, without writing them out."""
    level, terms = Counter([tree]), 0
    for _ in range(MOST_DEPTH):
        if (terms := terms + level.total()) > MOST_TERMS:
            raise EquationError(
                f"the equation is over the limit of {MOST_TERMS:,} terms, "
                "with its parameters written out"
            )
        below: Counter[ast.expr] = Counter()
        for node, uses in level.items():
            for child, times in _operands(node, parameters):
                below[child] += uses * times
        if not (level := below):
            return
    raise EquationError(
        f"the equation is nested more than {MOST_DEPTH} deep, with its parameters written out"
    )


def _operands(node: ast.expr, parameters: Mapping[str, ast.expr]) -> Iterator[tuple[ast.expr, int]]:
    """Each with how often it may be translated: a condition reads an operand in two ways."""
    match node:
        case ast.Name(id=name) if name in parameters:
            yield parameters[name], 1
        case ast.Call(func=ast.Name(), args=arguments, keywords=[]):
            yield from ((argument, 1) for argument in arguments)
        case ast.BoolOp(values=[*firsts, last]):
            yield from ((first, 2) for first in firsts)
            yield last, 1
        case ast.Compare(left=first, comparators=rest):
            for left, right in pairwise([first, *rest]):
                yield left, 2 * len(getattr(right, "elts", [right]))
                yield right, 2
        case _:
            children = ast.iter_child_nodes(node)
            yield from ((child, 1) for child in children if isinstance(child, ast.expr))


def name_problem(name: str) -> str | None:
    """Why an equation could not refer to something by this name, if it could not."""
    if name in RESERVED or keyword.iskeyword(name):
        return f"{name!r} already has a meaning in equations. Choose another name"
    if not name.isidentifier():
        return f"{name!r} cannot stand in an equation. Use letters, digits and underscores"
    return None


def normal(name: str) -> str:
    """A name as the parser gives it back: the micro sign, for one, becomes a Greek mu."""
    return unicodedata.normalize("NFKC", name)


def _hint(text: str) -> str:
    if text.count("(") > text.count(")"):
        return ". Inside { } or [ ], an equation that holds a comma needs quotes"
    if "msg." in text and not any(sign in text for sign in "=+*/("):
        return '. Write a field with an unusual name as msg["PM2.5"]'
    return ""
