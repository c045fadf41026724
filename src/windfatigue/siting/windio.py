"""The files of windIO's plant ontology, versions 1 and 2, and the wind resource in them."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

from windfatigue.errors import InputError, listing, missing_package
from windfatigue.signals.turbine import YamlEntry
from windfatigue.siting.resource import (
    BINS,
    DIRECTION,
    SCALE,
    SECTORS,
    SHAPE,
    SHEAR,
    SPEED,
    TI_STD,
    Floats,
    Indices,
    Resource,
    condition_of,
    shear_between,
)

# The numbers, and the names of their axes.
Variable = tuple[Floats, list[str]]

_AXES = ("wind_turbine", "x", "y", "height", "time", DIRECTION, SPEED)
_OWN = (*_AXES, BINS, SECTORS, SCALE, SHAPE, TI_STD, "reference_height")
_RENAMED = {"speed": SPEED, "direction": DIRECTION, "turbulence_intensity_std": TI_STD}
_MOST_VALUES = 20_000_000


def is_windio(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml", ".json", ".nc")


def root_of(path: Path) -> YamlEntry:
    if not path.is_file():
        raise InputError(f"{path} is no file. Check the path.")
    return YamlEntry.read(path)


def descend(entry: YamlEntry, *keys: str) -> YamlEntry:
    """Through those of the keys that are there, since a file may start at any level."""
    for key in keys:
        entry = entry.get(key) or entry
    return entry


def members(entry: YamlEntry) -> dict[str, YamlEntry]:
    """Of a mapping by key, or of a list by number from 1."""
    if not isinstance(entry.node, yaml.SequenceNode):
        return {key: child.included() for key, child in entry.children().items()}
    nodes = enumerate(entry.node.value, 1)
    return {str(number): replace(entry, node=node).included() for number, node in nodes}


def texts(entry: YamlEntry | None) -> list[str]:
    return [node.value for node in _leaves(entry)[0]] if entry else []


def numbers(entry: YamlEntry) -> Floats:
    """NaN where a value is null."""
    nodes, shape = _leaves(entry)

    def number(node: yaml.Node) -> float:
        try:
            return float(node.value)
        except ValueError:
            is_null = node.tag.endswith(":null") or node.value.lower() == ".nan"
            return math.nan if is_null else replace(entry, node=node).number()

    return np.reshape(list(map(number, nodes)), shape)


def _leaves(entry: YamlEntry) -> tuple[list[yaml.Node], list[int]]:
    nodes, shape = [entry.node], list[int]()
    while not all(isinstance(node, yaml.ScalarNode) for node in nodes):
        shape.append(len(nodes[0].value))
        _require_size(entry.place, shape)
        if any(not isinstance(n, yaml.SequenceNode) or len(n.value) != shape[-1] for n in nodes):
            raise InputError(f"{entry.place} is no list, or its rows differ in length. Correct it.")
        nodes = [child for node in nodes for child in node.value]
    return nodes, shape


def _require_size(place: str, shape: Sequence[int]) -> None:
    if math.prod(shape) > _MOST_VALUES or len(shape) > len(_AXES):
        raise InputError(
            f"{place} has over {_MOST_VALUES:,} values or {len(_AXES)} dimensions, which is the "
            "limit. Keep only the places and heights that are needed."
        )


def read_resource(
    path: Path,
    hub_height: float | None,
    turbines: dict[str, complex],
    wanted: Collection[str],
) -> Resource:
    """At hub height if it has several heights, and at `turbines` (east + i·north) if places."""
    found, names = _variables(path, wanted)
    is_series = "time" in found and not {BINS, SCALE} & found.keys()
    needs = [{SPEED, DIRECTION}] if is_series else [{BINS, SPEED}, {SCALE, SHAPE, SECTORS}]
    if not any(keys <= found.keys() for keys in needs):
        raise InputError(
            f"{path} is no complete wind resource: it has {listing(found) or 'none of its keys'}. "
            "It needs `probability` and `wind_speed`; or `weibull_a`, `weibull_k` and "
            "`sector_probability`; or `time`, `wind_speed` and `wind_direction`."
        )
    axes = _AXES[:5] if is_series else (*_AXES[:4], *_AXES[5:])
    coordinates = {key: found.pop(key)[0].ravel() for key in axes if key in found}
    for key in (key for key, values in coordinates.items() if not np.isfinite(values).all()):
        raise InputError(f"{path}: `{key}` has an empty value. Give a number for each.")
    height = found.pop("reference_height", None) or found.pop("h_ref", None)
    found.pop("h_ref", None)
    sizes = {key: len(values) for key, values in coordinates.items()}
    values = {key: _aligned(each, axes, sizes, f"{path}: `{key}`") for key, each in found.items()}
    resource = Resource(str(path), values, speeds=coordinates.get(SPEED))
    resource.directions = coordinates.get(DIRECTION, resource.directions)
    resource.height = coordinates.get("height", height[0].ravel() if height else None)
    # Of the axes of turbine, x, y and height, whether anything varies along each.
    varies = np.max([each.shape[:4] for each in values.values()], axis=0) > 1
    if varies[:3].any() and not turbines:
        raise InputError(f"{path} differs from place to place. Give a layout with it.")
    if varies[3]:
        _at_height(resource, coordinates["height"], hub_height)
    heights = np.asarray(resource.height, np.float64).ravel()
    count = max(map(len, values.values()))
    if len(heights) > 1 and not np.ptp(heights):
        resource.height = heights[0]
    elif len(heights) not in (1, count):
        raise InputError(f"{path} has several heights, and nothing has them in `dims`. Give one.")
    if varies[0]:
        order = _order(resource, coordinates, names, turbines)
        values |= {key: each[order] for key, each in values.items() if len(each) > 1}
        if len(heights) == count:
            resource.height = heights[order]
    places = np.array(list(turbines.values()))
    for axis, key, at in ((1, "x", places.real), (2, "y", places.imag)):
        if varies[axis]:
            _at_places(resource, axis, coordinates[key], at, key)
    resource.values = {key: each[:, 0, 0, 0] for key, each in values.items()}
    return resource


def _variables(path: Path, wanted: Collection[str]) -> tuple[dict[str, Variable], list[str]]:
    """By our name for each; and the turbines' names, if it has any."""

    def ours(key: str) -> str | None:
        # The catalogue would take the components u and v for the wind speed.
        role = _RENAMED.get(key) or (key if key in _OWN else condition_of(key, wanted))
        return None if role == SPEED and key not in (SPEED, "speed") else role

    if path.suffix.lower() != ".nc":
        entry = descend(root_of(path), "site", "energy_resource")
        entry = entry.children().get("wind_resource", entry)
        if entry.node.tag == "!include" and str(entry.node.value).lower().endswith(".nc"):
            return _variables(entry.path.parent / entry.node.value, wanted)
        entry, found = entry.included(), dict[str, Variable]()
        for key, child in entry.children().items():
            if not (name := ours(key)):
                continue
            child = child.included()
            if name == SHEAR and isinstance(child.node, yaml.MappingNode):
                found |= {"h_ref": (numbers(at), [])} if (at := child.get("h_ref")) else {}
                child = descend(child, "alpha")
            dims = texts(child.get("dims")) if isinstance(child.node, yaml.MappingNode) else []
            child = descend(child, "data") if isinstance(child.node, yaml.MappingNode) else child
            is_label = name in ("time", "wind_turbine")
            found[name] = np.zeros(len(texts(child))) if is_label else numbers(child), dims
        return found, texts(entry.get("wind_turbine"))
    try:
        import netCDF4
    except ImportError as error:
        raise InputError(missing_package(str(path), error)) from None
    try:
        # From memory, since the library would fetch a name that looks like an address.
        with netCDF4.Dataset("resource", memory=path.read_bytes()) as file:
            found, names = {}, list[str]()
            for key, variable in file.variables.items():
                if name := ours(key):
                    _require_size(f"{path}: `{key}`", variable.shape)
                    names = list(map(str, variable[:])) if name == "wind_turbine" else names
                    is_label = name in ("time", "wind_turbine")
                    data = np.zeros(variable.shape) if is_label else variable[...]
                    filled = np.ma.filled(np.ma.asarray(data, np.float64), np.nan)
                    found[name] = filled, list(variable.dimensions)
            return found, names
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} cannot be read as NetCDF ({error}). Check the file.") from None


def _aligned(variable: Variable, axes: Sequence[str], sizes: dict[str, int], place: str) -> Floats:
    """With all the axes, in their order. Dimensions without names are known by their lengths."""
    data, dims = variable
    if data.size == 1:
        return data.reshape([1] * len(axes))
    if all(dim.isdigit() for dim in dims):
        dims = []
        for length in data.shape:
            fitting = [key for key in axes if sizes.get(key) == length and key not in dims]
            dims += ["time"] if "time" in fitting else fitting
    if "wind_turbine" in dims and len(dims) == data.ndim:
        sizes.setdefault("wind_turbine", data.shape[dims.index("wind_turbine")])
    if tuple(map(sizes.get, dims)) != data.shape or len(set(dims)) < len(dims) or not data.size:
        raise InputError(
            f"{place} has the shape {list(data.shape)} and the dims [{listing(dims)}], but the "
            f"file has {listing(f'{count} of {key}' for key, count in sizes.items()) or 'no axes'}."
            " Correct `data` or `dims`."
        )
    data = data.transpose([dims.index(key) for key in axes if key in dims])
    return data.reshape([sizes[key] if key in dims else 1 for key in axes])


def _bracket(axis: Floats, at: Floats) -> tuple[Indices, Indices, Floats]:
    """The indices of the two neighbours of each `at`, and the second one's weight."""
    order = np.argsort(axis)
    position = np.interp(at, axis[order], np.arange(len(axis)))
    first = np.minimum(position.astype(int), len(axis) - 2)
    return order[first], order[first + 1], position - first


def _mixed(key: str, first: Floats, second: Floats, weight: Floats) -> Floats:
    step = (second - first + 180) % 360 - 180 if key == DIRECTION else second - first
    return (first + weight * step) % 360 if key == DIRECTION else first + weight * step


def _at_height(resource: Resource, heights: Floats, hub_height: float | None) -> None:
    """Speeds follow a power law between the two heights around the hub, which gives the shear."""
    if hub_height is None:
        raise InputError(
            f"{resource.name} has several heights, and the hub's is not known. Give the turbine's "
            "hub_height."
        )
    logs = np.log(np.maximum(heights, 1e-3))
    low, high, weight = _bracket(logs, np.log([hub_height]))
    pair = heights[low].item(), heights[high].item()
    resource.height = float(np.clip(hub_height, *pair))
    for key, each in list(resource.values.items()):
        if each.shape[3] > 1:
            lower, upper = each[:, :, :, low], each[:, :, :, high]
            resource.values[key] = _mixed(key, lower, upper, weight)
            if key in (SPEED, SCALE):
                shear = resource.values.setdefault(
                    SHEAR, own := shear_between((lower, upper), pair)
                )
                with np.errstate(all="ignore"):
                    law = lower * (resource.height / pair[0]) ** own
                resource.values[key] = np.where(np.isfinite(own), law, resource.values[key])
                told = ", and so does the shear" if shear is own else ""
                resource.notes.append(f"The wind follows from {pair[0]:g} and {pair[1]:g} m{told}.")


def _at_places(resource: Resource, axis: int, grid: Floats, at: Floats, name: str) -> None:
    if at.min() < grid.min() or at.max() > grid.max():
        raise InputError(
            f"{resource.name} covers {name} from {grid.min():,.0f} to {grid.max():,.0f} m, and the "
            f"layout from {at.min():,.0f} to {at.max():,.0f}. Give both in the same coordinates."
        )
    shape = (-1, *[1] * (next(iter(resource.values.values())).ndim - 1))
    low, high, weight = _bracket(grid, at)
    for key, each in resource.values.items():
        if each.shape[axis] > 1:
            first, second = (np.take_along_axis(each, i.reshape(shape), axis) for i in (low, high))
            resource.values[key] = _mixed(key, first, second, weight.reshape(shape))


def _order(
    resource: Resource, given: dict[str, Floats], names: list[str], turbines: dict[str, complex]
) -> Indices:
    """Each of the layout's turbines among the resource's: by position, name or else order."""
    count = max(map(len, resource.values.values()))
    if len(given.get("x", ())) == len(given.get("y", ())) == count:
        apart = np.abs(np.array(list(turbines.values()))[:, None] - given["x"] - 1j * given["y"])
        if not (far := apart.min(axis=1) > 10).any():
            return np.asarray(apart.argmin(axis=1))
        raise InputError(
            f"{resource.name} gives the wind at each turbine, and has none within 10 m of "
            f"{listing(np.array(list(turbines))[far])}. Give the resource of this layout."
        )
    if set(turbines) <= set(names) and not all(map(str.isdigit, names)):
        return np.array([names.index(name) for name in turbines])
    if count != len(turbines):
        raise InputError(
            f"{resource.name} gives the wind at {count} turbines, and the layout has "
            f"{len(turbines)}. Give the resource of this layout."
        )
    resource.notes.append("The resource's turbines are taken to be the layout's, in their order.")
    return np.arange(count)
