"""Write made-up files to follow the journeys with, in the folder `incoming`.

They look like what OpenFAST and a SCADA system write, but come from the toy turbine below. They are
easier to learn than real loads, and say nothing about accuracy.
"""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

FOLDER = Path("incoming")
RATED_WIND = 11.4
RATE = 4  # samples a second
random = np.random.default_rng(0)


def power(wind):
    return 5000 * np.clip(wind / RATED_WIND, 0, 1) ** 3


def pitch(wind):
    return 6 * np.sqrt(np.clip(wind - RATED_WIND, 0, None))


def thrust(wind):
    return 700 * np.tanh(wind / 9) ** 2


def gusts(count, memory):
    """Noise of unit variance, in which each sample keeps this share of the one before."""
    noise = signal.lfilter([1], [1, -memory], random.standard_normal(count))
    return (noise - noise.mean()) / noise.std()


def write_run(path, mean_wind, turbulence):
    time = np.arange(660 * RATE + 1) / RATE
    wind = mean_wind * (1 + turbulence * gusts(len(time), 0.95))
    sway = signal.lfilter(*signal.iirpeak(0.32, 4, fs=RATE), wind - mean_wind)
    channels = {
        "Time (s)": time,
        "Wind1VelX (m/s)": wind,
        "GenPwr (kW)": power(wind),
        "RootMyb1 (kN-m)": 9 * thrust(wind) + (1500 + 500 * wind.std()) * np.sin(1.2 * time),
        "TwrBsMyt (kN-m)": 88 * thrust(wind) + 6000 * sway,
    }
    names, units = zip(*map(str.split, channels), strict=True)
    header = "\n".join(["", "Made up, for practice", "", "\t".join(names), "\t".join(units)])
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.column_stack(list(channels.values()))
    np.savetxt(path, values, "%.4E", "\t", header=header, comments="")


def write_simulations():
    points = stats.qmc.Sobol(2, seed=0).random(256)
    cases = pd.DataFrame(
        stats.qmc.scale(points, [4, 0.06], [24, 0.2]).round(3),
        index=pd.Index([f"case_{number:03}" for number in range(len(points))], name="case"),
        columns=["wind_speed", "turbulence_intensity"],
    )
    for case, mean_wind, turbulence in cases.itertuples():
        write_run(FOLDER / "runs" / f"{case}.out", mean_wind, turbulence)
    cases.to_csv(FOLDER / "cases.csv")
    write_run(FOLDER / "new_case.out", 13, 0.15)


def write_farm():
    """Four turbines in a row, each in more turbulence than the last. The fourth has no gauge."""
    stamps = pd.date_range("2025-01-06", periods=12 * 7 * 144, freq="10min", tz="UTC")
    weather = stats.weibull_min.ppf(stats.norm.cdf(gusts(len(stamps), 0.98)), 2.2, scale=9.5)
    turbines = [f"WTG0{number}" for number in range(1, 5)]
    loads = []
    with zipfile.ZipFile(FOLDER / "export.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for place, turbine in enumerate(turbines):
            wind = weather * random.lognormal(0, 0.03, len(stamps))
            spread = (0.3 + wind * (0.09 + 0.005 * place)) * random.lognormal(0, 0.2, len(stamps))
            scada = {
                "Date and time": stamps.tz_convert("Europe/Paris").strftime("%d.%m.%Y %H:%M"),
                "Wind speed (m/s)": wind,
                "Wind speed, Standard deviation (m/s)": spread,
                "Power (kW)": power(wind) * random.normal(1, 0.005, len(stamps)),
                "Pitch angle (°)": pitch(wind),
            }
            text = pd.DataFrame(scada).round(2).to_csv(sep=";", decimal=",", index=False)
            archive.writestr(f"{turbine}.csv", text)
            tower = (900 + spread * (2500 + 3 * thrust(wind))) * random.lognormal(
                0, 0.05, len(wind)
            )
            gauge = {"turbine": turbine, "timestamp": stamps, "tower_DEL4 [kNm]": tower.round(1)}
            loads.append(pd.DataFrame(gauge))
    pd.concat(loads[:-1]).to_csv(FOLDER / "loads.csv", index=False)
    layout = {"turbine": turbines, "east_m": [0, 600, 1200, 1800], "north_m": [0, 80, 0, 80]}
    pd.DataFrame(layout).to_csv(FOLDER / "layout.csv", index=False)


if __name__ == "__main__":
    FOLDER.mkdir()
    write_simulations()
    write_farm()
    print(f"Wrote made-up files to {FOLDER.resolve()}")
