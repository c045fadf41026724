"""TurbSim's binary full-field files (.bts)."""

import struct
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from windfatigue.atomic import atomic_file
from windfatigue.errors import InputError
from windfatigue.formats.raw import BinaryFile, decode

_NOT_PERIODIC, _PERIODIC = 7, 8
_HEADER = "h4i12fi"
# InflowWind reads no more of a description.
_LONGEST_DESCRIPTION = 200


@dataclass(frozen=True)
class WindField:
    """Wind on a grid across the flow, in metres and seconds.

    `velocity` is [component (u, v, w), time, y, z]. `y` rises to the left looking downwind and is
    centred on the tower; `z` rises from the lowest row, measured from the ground. `tower` is
    [component, time, point] at y = 0, from the lowest row downwards at the grid's spacing.
    """

    velocity: NDArray[np.floating]
    y: NDArray[np.float64]
    z: NDArray[np.float64]
    time_step: float
    hub_height: float
    hub_speed: float
    periodic: bool = True
    tower: NDArray[np.floating] | None = None
    description: str = ""

    @property
    def steps(self) -> int:
        return int(self.velocity.shape[1])

    @property
    def time_shift(self) -> float:
        """Seconds of a field that InflowWind has already moved past the tower at time zero.

        It starts a field that is not periodic half the grid's width downwind, for a yawed rotor.
        """
        return 0.0 if self.periodic else float(self.y[-1] - self.y[0]) / 2 / self.hub_speed

    @property
    def duration(self) -> float:
        """Seconds of simulation that the field gives at the tower without repeating."""
        return (self.steps - (not self.periodic)) * self.time_step - self.time_shift

    def columns(self) -> dict[str, NDArray[np.floating]]:
        """`Time`, and each component at each point of the grid, as in `u(y=0, z=90)`."""
        points = np.ndindex(len(self.y), len(self.z))
        return {"Time": np.arange(self.steps) * self.time_step} | {
            f"{name}(y={self.y[i]:g}, z={self.z[j]:g})": self.velocity[component, :, i, j]
            for i, j in points
            for component, name in enumerate("uvw")
        }

    def at(self, y: float, z: float, time: NDArray[np.float64], component: int = 0) -> NDArray:
        """What InflowWind gives at x = 0 at these times of a simulation: linear in y, z and t."""
        if not all(ax[0] - 1e-3 <= at <= ax[-1] + 1e-3 for at, ax in ((y, self.y), (z, self.z))):
            raise InputError(
                f"The point y = {y:g} m, z = {z:g} m is outside the grid, which spans "
                f"y = {self.y[0]:g} to {self.y[-1]:g} m and z = {self.z[0]:g} to {self.z[-1]:g} m. "
                "Use a field that was made for this turbine."
            )
        (columns, across), (rows, up) = _neighbours(y, self.y), _neighbours(z, self.z)
        history = self.velocity[component, :, columns, rows] @ up @ across
        own_time = np.arange(self.steps) * self.time_step
        period = self.duration if self.periodic else None
        return np.interp(time + self.time_shift, own_time, history, period=period)


def _neighbours(position: float, axis: NDArray[np.float64]) -> tuple[slice, NDArray[np.float64]]:
    index = float(np.interp(position, axis, np.arange(len(axis))))
    low = int(index)
    weights = np.array([1 - (index - low), index - low])[: len(axis) - low]
    return slice(low, low + 2), weights


def read_bts(path: Path) -> WindField:
    with BinaryFile(Path(path), "TurbSim field") as file:
        layout, nz, ny, tower_points, steps, *reals, length = file.numbers(_HEADER)
        if layout not in (_NOT_PERIODIC, _PERIODIC):
            raise file.invalid(f"its format id is {layout}, not 7 or 8")
        if min(nz, ny, steps) < 1 or tower_points < 0:
            raise file.invalid(f"it claims {ny} × {nz} points and {steps} time steps")
        description = decode(file.take(length)).strip()
        points = ny * nz
        packed = file.array("<i2", steps * (points + tower_points) * 3, "wind speeds")
    # Single precision holds 0.05 as 0.0500000007, which would drift over a long field.
    dz, dy, time_step, hub_speed, hub_height, bottom = (
        float(str(np.float32(value))) for value in reals[:6]
    )
    slopes, offsets = np.array(reals[6::2]), np.array(reals[7::2])
    if not np.isfinite(reals).all() or (np.abs(slopes) < 1e-20).any():
        raise file.invalid("its header holds a NaN, or a scale of zero")
    if min(time_step, hub_speed, dy if ny > 1 else 1, dz if nz > 1 else 1) <= 0:
        raise file.invalid("its time step, hub speed and grid spacing are not all positive")
    packed = packed.reshape(steps, -1, 3).transpose(2, 0, 1)
    velocity = np.subtract(packed, offsets[:, None, None], order="C")
    velocity /= slopes[:, None, None]
    return WindField(
        velocity=velocity[:, :, :points].reshape(3, steps, nz, ny).swapaxes(2, 3),
        y=(np.arange(ny) - (ny - 1) / 2) * dy,
        z=bottom + np.arange(nz) * dz,
        time_step=time_step,
        hub_height=hub_height,
        hub_speed=hub_speed,
        periodic=layout == _PERIODIC,
        tower=velocity[:, :, points:] if tower_points else None,
        description=description,
    )


def write_bts(path: Path, field: WindField) -> None:
    """Each component is scaled to its own range afresh, so a changed field cannot overflow."""
    ny, nz = len(field.y), len(field.z)
    if field.velocity.shape != (3, field.steps, ny, nz):
        raise InputError(
            f"{path} was not written: the velocity has the shape {field.velocity.shape}, "
            f"not [3, time, {ny}, {nz}]."
        )
    dy, dz = (float(np.ptp(axis)) / max(len(axis) - 1, 1) for axis in (field.y, field.z))
    regular = np.r_[(np.arange(ny) - (ny - 1) / 2) * dy, field.z[0] + np.arange(nz) * dz]
    if not np.allclose(np.r_[field.y, field.z], regular, atol=1e-3):
        raise InputError(
            f"{path} was not written: y and z must rise in even steps, with y centred on zero."
        )
    velocity = field.velocity.swapaxes(2, 3).reshape(3, field.steps, -1)
    if field.tower is not None:
        velocity = np.concatenate([velocity, field.tower], axis=2)
    if not np.isfinite(velocity).all():
        raise InputError(f"{path} was not written: the field holds a NaN or an infinite speed.")
    low, high = velocity.min(axis=(1, 2)), velocity.max(axis=(1, 2))
    # The floor keeps the offset of a steady component within single precision.
    slopes = (65534 / np.maximum(high - low, 1.0)).astype(np.float32)
    offsets = (-32767 - slopes * low).astype(np.float32)
    packed = np.empty((field.steps, velocity.shape[2], 3), "<i2")
    for component in range(3):
        scaled = velocity[component] * np.float64(slopes[component]) + offsets[component]
        packed[:, :, component] = np.rint(scaled).clip(-32768, 32767)
    description = field.description.encode("ascii", "replace")[:_LONGEST_DESCRIPTION]
    header = struct.pack(
        "<" + _HEADER,
        _PERIODIC if field.periodic else _NOT_PERIODIC,
        *(nz, ny, velocity.shape[2] - ny * nz, field.steps),
        *(dz, dy, field.time_step, field.hub_speed, field.hub_height, field.z[0]),
        *np.column_stack([slopes, offsets]).ravel(),
        len(description),
    )
    with atomic_file(Path(path)) as partial, partial.open("wb") as file:
        file.write(header + description)
        file.write(packed.data)
