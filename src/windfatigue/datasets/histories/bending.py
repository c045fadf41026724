"""From strain gauges to bending moments, and from north and east to the nacelle's axes."""

import numpy as np

from windfatigue.datasets.histories.recipe import Ring
from windfatigue.datasets.histories.resampling import Floats


def ring_moments(strains: Floats, ring: Ring) -> tuple[Floats, Floats]:
    """The moments in kN·m that bend the tower to the north and to the east.

    `strains` is [instant, gauge]. The least-squares fit of ε(θ) = ε₀ − (Mₙ·cos θ + Mₑ·sin θ)·r/EI
    leaves the axial and thermal strain in ε₀.
    """
    bearings = np.radians(list(ring.gauges.values()))
    design = np.stack([np.ones_like(bearings), -np.cos(bearings), -np.sin(bearings)], axis=1)
    _, north, east = np.linalg.pinv(design) @ strains.T * ring.stiffness
    return north, east


def turned(north: Floats, east: Floats, yaw: Floats) -> tuple[Floats, Floats]:
    """Fore-aft, positive downwind, and side-side, positive to the right looking downwind.

    `yaw` is where the rotor faces, in degrees clockwise from north. For moments, these are the
    signs of OpenFAST's My and Mx.
    """
    cosine, sine = np.cos(np.radians(yaw)), np.sin(np.radians(yaw))
    return -(north * cosine + east * sine), north * sine - east * cosine
