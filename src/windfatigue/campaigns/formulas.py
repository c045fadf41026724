"""Arithmetic that a user writes on the columns of cases. It is parsed, and never run as Python."""

import ast
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from windfatigue.errors import listing, suggestion

_LONGEST = 400
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = {"sqrt": np.sqrt, "exp": np.exp, "log": np.log, "abs": np.abs}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}


def evaluate(formula: str, columns: Mapping[str, Any]) -> Any:
    """NaN or infinite where the arithmetic fails. A ValueError says what is wrong with the text."""
    unreadable = ValueError(
        f"'{formula}' is not a formula. Use up to {_LONGEST} characters of numbers, conditions, "
        f"+ - * / ** and {listing([*_OF_ONE, *_OF_SEVERAL])}, and quote one that holds a comma."
    )

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name) if name in columns:
                return columns[name]
            case ast.Name(name):
                raise ValueError(
                    f"'{name}' is neither of the wind nor an earlier condition. "
                    + suggestion(name, columns)
                )
            case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(operand))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](value(left), value(right))
            case ast.Call(ast.Name(name), [argument], []) if name in _OF_ONE:
                return _OF_ONE[name](value(argument))
            case ast.Call(ast.Name(name), [_, _, *_] as arguments, []) if name in _OF_SEVERAL:
                return reduce(_OF_SEVERAL[name], map(value, arguments))
        raise unreadable

    if len(formula) > _LONGEST:
        raise unreadable
    try:
        with np.errstate(all="ignore"):
            return value(ast.parse(formula.strip().replace("^", "**"), mode="eval").body)
    except (SyntaxError, OverflowError):
        raise unreadable from None
