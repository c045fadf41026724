"""The case matrices that WEIS writes, as YAML or as aligned text."""

import re
from contextlib import suppress
from pathlib import Path

import pandas as pd
import yaml

from windfatigue.errors import InputError
from windfatigue.formats.raw import decode, read_text

# A heading such as (Fst, TMax), a list, or a word.
_CELL = re.compile(r"\([^()]*\)|\[[^\[\]]*\]|\S+")
_PAIR = re.compile(r"\(\s*['\"]?\w+['\"]?(, *['\"]?\w+['\"]?)+\)")
_KEYS = ("case_id", "case_name")

# A heading's parts, such as the module and its parameter, and the cells below it.
Columns = list[tuple[list[str], list[str]]]


def read_case_matrix(path: Path) -> pd.DataFrame | None:
    """A column for each parameter, named without its module if it can be. None for other files."""
    suffix = path.suffix.lower()
    if suffix not in (".yaml", ".yml", ".txt") or not path.is_file():
        return None
    text = decode(read_text(path)).lstrip("\ufeff")
    if (columns := _of_text(path, text) if suffix == ".txt" else _of_yaml(path, text)) is None:
        return None
    named: dict[str, list[str]] = {}
    for heading, cells in columns:
        if len(cells) != len(columns[0][1]):
            raise InputError(
                f"{path} has {len(cells):,} values of {heading[-1]}, and {len(columns[0][1]):,} of "
                f"{columns[0][0][-1]}. Give each parameter a value for each case."
            )
        named["_".join(heading) if named.get(heading[-1], cells) != cells else heading[-1]] = cells
    frame = pd.DataFrame(named).replace(["", "None", "null", "NaN", "nan", ".nan"], None)
    for name in frame:
        with suppress(ValueError):
            frame[name] = frame[name] if name.casefold() in _KEYS else pd.to_numeric(frame[name])
    return frame


def _of_yaml(path: Path, text: str) -> Columns:
    """From the nodes, since its keys are lists, which no loader takes."""

    def cell(node: yaml.Node) -> str:
        if isinstance(node, yaml.ScalarNode):
            return node.value
        source = text[node.start_mark.index : node.end_mark.index]
        return source.removeprefix("!!python/tuple").strip()

    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    pairs = root.value if isinstance(root, yaml.MappingNode) else []
    if not pairs or any(isinstance(values, yaml.ScalarNode) for _, values in pairs):
        raise InputError(
            f"{path} is no case matrix, which has a list of values for each parameter. Give "
            "WEIS's case_matrix.yaml, or a CSV with a row for each run."
        )
    columns, order = [], None
    for key, values in pairs:
        if isinstance(values, yaml.MappingNode):
            by_case = {cell(case): cell(value) for case, value in values.value}
            order = order or list(by_case)
            cells = [by_case.get(case, "") for case in order]
        else:
            cells = list(map(cell, values.value))
        columns.append((_heading(cell(key)), cells))
    return columns


def _heading(text: str) -> list[str]:
    """The words of `[Fst, TMax]` or `(Fst, TMax)`, or else the one name."""
    return (text.startswith(tuple("([-")) and re.findall(r"\w+", text)) or [text]


def _of_text(path: Path, text: str) -> Columns | None:
    lines = enumerate(map(_CELL.findall, text.splitlines()), start=1)
    rows = [(number, cells) for number, cells in lines if cells]
    if len(rows) < 2:
        return None
    top = rows.pop(0)[1]
    headings = list(map(_heading, top))
    # A row of modules stands above one of their parameters, and the keys have nothing below them.
    below = [heading for heading in headings if heading[0].casefold() not in _KEYS]
    if top[0].casefold() == "case_id" and not rows[0][1][0].isdecimal():
        if len(names := rows.pop(0)[1]) != len(below):
            raise InputError(f"{path} has a heading without a parameter below it. Give its .yaml.")
        for heading, name in zip(below, names, strict=True):
            heading.append(name)
    elif not any(map(_PAIR.fullmatch, top)):
        return None
    for number, cells in rows:
        if len(cells) != len(top):
            raise InputError(
                f"{path}, line {number} has {len(cells)} cells, and the heading {len(top)}. If a "
                "cell is empty or holds a space, give the .yaml that WEIS wrote beside it."
            )
    return [(heading, [cells[at] for _, cells in rows]) for at, heading in enumerate(headings)]
