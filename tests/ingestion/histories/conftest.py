import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def record():
    """Makes a record whose fore-aft moment is known: thrust from the power, plus inertia."""

    def make(seconds=900, rate=10, seed=0):
        time = np.arange(seconds * rate + 1) / rate
        random = np.random.default_rng(seed)

        def waves(lowest, highest):
            phases = np.outer(time, random.uniform(lowest, highest, 30)) + random.random(30)
            return np.sin(2 * np.pi * phases).sum(axis=1) / 15**0.5

        power, shaking = 2500 + 500 * waves(0.002, 0.03), 0.1 * waves(0.25, 0.4)
        return pd.DataFrame(
            {
                "Time [s]": time,
                "Power [kW]": power,
                "Acc FA [m/s^2]": shaking,
                "Moment fore-aft [kN-m]": 15 * power - 40_000 * shaking,
            }
        )

    return make
