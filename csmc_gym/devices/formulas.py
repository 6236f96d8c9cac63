"""The formulas of a PLECS thermal description. They are parsed into a tree of arithmetic, and never run as code."""

import ast
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from csmc_gym.base import checks
from csmc_gym.base.vectors import Value
from csmc_gym.compiler.table import Table

LONGEST, DEEPEST = 10_000, 100
OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.UAdd: np.positive, ast.USub: np.negative,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
FUNCTIONS = {"max": np.maximum, "min": np.minimum}
SPELLINGS = {"^": "**", "~=": "!="}
TOKEN = re.compile(r"""'[^']*'|"[^"]*"|\^|~=|\s+|[^\w.,()+\-*/<>=!]""")

# A number, a name, or a function with its arguments.
Tree = float | str | tuple[Any, ...]


def parse(text: str, names: Collection[str], tables: Mapping[str, tuple[Table, int]]) -> Tree:
    """`tables` holds each table that `lookup` may name, with its number of axes."""

    def respelt(match: re.Match[str]) -> str:
        token = match[0]
        if token in SPELLINGS or token.isspace():
            return SPELLINGS.get(token, " ")
        if len(token) == 1:
            raise ValueError(f"it holds the character {token!r}")
        return repr(token[1:-1])

    def tree(node: ast.expr, depth: int) -> Tree:
        if depth > DEEPEST:
            raise ValueError(f"it is nested more than {DEEPEST} deep")

        def applied(function: Any, *arguments: ast.expr) -> Tree:
            return (function, *(tree(argument, depth + 1) for argument in arguments))

        match node:
            case ast.Constant(int() | float() as number) if not isinstance(number, bool):
                return checks.number("a number in it", number)
            case ast.Name(name):
                return checks.choice("name", name, names)
            case ast.BinOp(_, ast.Pow(), ast.BinOp(op=ast.Pow()) as exponent) if source[exponent.col_offset - 1] != ord(
                "("
            ):
                raise ValueError("a^b^c can be read in two ways; add brackets")
            case ast.BinOp(left, operator, right) if type(operator) in OPERATORS:
                return applied(OPERATORS[type(operator)], left, right)
            case ast.UnaryOp(operator, operand) if type(operator) in OPERATORS:
                return applied(OPERATORS[type(operator)], operand)
            case ast.Compare(left, [operator], [right]) if type(operator) in OPERATORS:
                return np.where, applied(OPERATORS[type(operator)], left, right), 1.0, 0.0
            case ast.Call(ast.Name("lookup"), [ast.Constant(str(name)), *position], []):
                table, axes = tables[checks.choice("table", name, tables)]
                if len(position) != axes:
                    raise ValueError(f"the table {name!r} has {axes} axes, and lookup gives it {len(position)} values")
                return applied(table, *position)
            case ast.Call(ast.Name(name), [first, second], []) if name in FUNCTIONS:
                return applied(FUNCTIONS[name], first, second)
            case ast.Call(ast.Name(name)):
                raise ValueError(f"it calls {name}; only max(a, b), min(a, b) and lookup('name', x, ...) are known")
        raise ValueError(f"{ast.get_source_segment(source.decode(), node)!s:.60} is not arithmetic")

    if len(text) > LONGEST:
        raise ValueError(f"it has more than {LONGEST:,} characters")
    source = TOKEN.sub(respelt, text).strip().encode()
    try:
        return tree(ast.parse(source, mode="eval").body, 0)
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise ValueError(f"it is not a formula ({getattr(error, 'msg', 'it is nested too deeply')})") from None


def evaluate(tree: Tree, values: Mapping[str, Value]) -> Value:
    if isinstance(tree, tuple):
        return tree[0](*(evaluate(argument, values) for argument in tree[1:]))
    return values[tree] if isinstance(tree, str) else tree


def names_in(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(names_in, tree[1:]))
    return {tree} if isinstance(tree, str) else set()
