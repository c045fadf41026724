import numpy as np
import pandas as pd
import pytest

from windfatigue.errors import collected_warnings
from windfatigue.ingestion.scada import ReadOptions, read_scada_tables


@pytest.fixture
def farm():
    """Two turbines for four hours, under canonical names and sorted as a dataset is."""
    stamps = pd.date_range("2024-01-31 22:00", periods=24, freq="10min", tz="UTC", unit="us")
    step = np.arange(48.0)
    return pd.DataFrame(
        {
            "turbine": np.repeat(["T01", "T02"], 24),
            "timestamp": stamps.append(stamps),
            "wind_speed_mean": 7 + step / 8,
            "power_mean": 500 + 25 * step,
            "power_std": 40 + step,
            "tower_del": 9000.5 + step,
        }
    )


@pytest.fixture
def read(tmp_path_factory):
    """Write frames or texts, by file name, to a new folder and read that. Warnings are in notes."""

    def read(files, *, keep_rows=False, only=None, **reading):
        folder = tmp_path_factory.mktemp("exports")
        for name, content in (files if isinstance(files, dict) else {"a.csv": files}).items():
            path = folder / name
            path.parent.mkdir(exist_ok=True)
            text = content if isinstance(content, str) else content.to_csv(index=False)
            path.write_text(text, encoding="utf-8", newline="")
        with collected_warnings():
            settings = ReadOptions.parse(reading, prefix="reading")
            return read_scada_tables([folder], "site", settings, keep_rows=keep_rows, only=only)

    return read
