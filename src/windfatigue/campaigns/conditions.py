"""A plan's further conditions, such as yaw and waves: their bounds, and their values in cases.

A bound may be arithmetic on the columns of cases. That is parsed, and never run as Python.
"""

import ast
import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from numpy.typing import NDArray

from windfatigue.errors import InputError, listing, suggestion
from windfatigue.ingestion.simulations.cases import CASE, DERIVED, KEYS
from windfatigue.settings import Settings

AMBIENT = ("wind_speed", "turbulence_intensity", "shear")
UPSTREAM = ("spacing", "wake_y", "upstream_setpoint")
SEED, WAVE_SEED = "seed", "wave_seed"
# A number, a curve against wind speed, or a formula.
Bound = float | dict[float, float] | str
Conditions = Mapping[str, Sequence[Bound]]
# A row of cases: its name, seed and conditions.
Case = Mapping[str, Any]

_RESERVED = (*KEYS, "turbine", SEED, WAVE_SEED, "wind_speed", "iref", *UPSTREAM, *DERIVED)


class Usual(Settings):
    """An entry of conditions.yaml."""

    range: tuple[float, float] = (-np.inf, np.inf)
    unit: str = ""
    sets: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    wave_models: tuple[int, ...] = ()


@cache
def usual_conditions() -> dict[str, Usual]:
    entries = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_bytes())
    return {name: Usual.parse(entry) for name, entry in entries.items()}


def usual(name: str) -> Usual:
    return usual_conditions().get(name, Usual())


def check_conditions(conditions: Conditions, is_grid: bool) -> None:
    """Raises ValueError, as a validator does."""
    known = {name: 1.0 for name in AMBIENT if name not in conditions}
    for name, bounds in conditions.items():
        try:
            if name.casefold() in _RESERVED or not (name.isidentifier() and name.isascii()):
                raise ValueError(
                    "the name is taken, or is not of letters, digits and '_'. Choose another."
                )
            if is_grid and name in (*AMBIENT, "setpoint"):
                raise ValueError("a grid has its levels under `grid`. Give them there.")
            if not bounds or (len(bounds) > 2 and not is_grid):
                raise ValueError(
                    "give [lowest, highest] or one value, or for a grid its levels. Quote a "
                    "formula that holds a comma."
                )
            for bound in bounds:
                _values(bound, known)
        except ValueError as error:
            raise ValueError(f"conditions.{name}: {error}") from None
        known[name] = 1.0


def drawn(
    table: pd.DataFrame, conditions: Conditions, shares: NDArray[np.float64], is_grid: bool = False
) -> pd.DataFrame:
    """Add each condition, at `shares` [row, condition] of the way through its bounds or levels."""
    for (name, bounds), share in zip(conditions.items(), shares.T, strict=True):
        values = _checked(name, bounds, table)
        if is_grid:
            chosen = np.take_along_axis(values, (share * len(values)).astype(int)[None], 0)[0]
        elif (crossed := values[0] > values[-1]).any():
            at = crossed.argmax()
            raise InputError(
                f"conditions.{name} runs from {values[0, at]:g} down to {values[-1, at]:g} at "
                f"{table['wind_speed'].iloc[at]:g} m/s. Give [lowest, highest]."
            )
        else:
            chosen = values[0] + share * (values[-1] - values[0])
        # Later bounds follow from the value that the table will show.
        table = table.assign(**{name: [float(f"{value:.6g}") for value in chosen]})
    return table


def wave_seed_of(case: Case) -> int:
    """The table's, or else one that follows from the case's name and seed."""
    if pd.notna(given := case.get(WAVE_SEED, np.nan)):
        return int(given)
    digest = hashlib.sha256(f"waves/{case.get(CASE)}/{int(case[SEED])}".encode()).digest()
    return int.from_bytes(digest[:8]) % 2_000_000_000 + 1


def with_wave_seeds(table: pd.DataFrame, wanted: bool = False) -> pd.DataFrame:
    """Fill the column's empty cells. It is added if it is `wanted`."""
    if not (wanted or WAVE_SEED in table):
        return table
    return table.assign(**{WAVE_SEED: list(map(wave_seed_of, table.to_dict("records")))})


def interpolate(curve: Mapping[float, float], at: Any) -> Any:
    """Linear between the curve's points, and constant beyond its ends."""
    points = sorted(curve)
    return np.interp(at, points, [curve[point] for point in points])


def _values(bound: Bound, columns: Mapping[str, Any]) -> Any:
    if bound == {}:
        raise ValueError("the curve is empty. Give it as {WIND_SPEED: VALUE, …}.")
    if isinstance(bound, dict):
        return interpolate(bound, columns["wind_speed"])
    return _evaluate(bound, columns) if isinstance(bound, str) else bound


def _checked(name: str, bounds: Sequence[Bound], table: pd.DataFrame) -> NDArray[np.float64]:
    """As [bound, row]."""
    columns = {str(key): table[key].to_numpy() for key in table}
    values = np.array([np.broadcast_to(_values(each, columns), len(table)) for each in bounds])
    low, high = usual(name).range
    for which, row in np.argwhere(~(np.isfinite(values) & (low <= values) & (values <= high)))[:1]:
        wanted = f"from {low:g} to {high:g} {usual(name).unit}" if usual(name).unit else "finite"
        raise InputError(
            f"conditions.{name}: {bounds[which]} gives {values[which, row]:g} at "
            f"{columns['wind_speed'][row]:g} m/s. Make it {wanted}."
        )
    return values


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


def _evaluate(formula: str, columns: Mapping[str, Any]) -> Any:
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
