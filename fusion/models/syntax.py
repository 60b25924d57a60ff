"""An equation's text as a tree. It is only ever walked, so a config cannot run Python."""

import ast
import keyword
import unicodedata
import warnings

RESERVED = ("t", "dt", "pi", "key", "msg", "true", "false", "null")
MOST_DEPTH = 150


class EquationError(Exception):
    """What is wrong with an equation, for its place to tell."""


def parse(text: str) -> ast.expr:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(text.replace("\n", " ").strip(), mode="eval").body
    except SyntaxError as error:
        raise EquationError(f"cannot read {text[:80]!r}: {error.msg}{_hint(text)}") from None
    except (RecursionError, MemoryError, ValueError):
        raise EquationError("the equation is too long or too deeply nested") from None
    level: list[ast.AST] = [tree]
    for _ in range(MOST_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise EquationError(f"the equation is nested more than {MOST_DEPTH} deep")
    return tree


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
