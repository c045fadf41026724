import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue import InputError
from windfatigue.formats.turbsim import WindField, write_bts


def test_every_kind_of_file_is_read_under_its_own_names(tmp_path, cases, sample):
    run = windfatigue.read(str(cases / "blade-and-mooring-not-targets/runs/run0.out"))
    assert list(run)[:3] == ["Time", "Wind1VelX", "B1RootMyr"]
    assert (
        list(run.iloc[0, :3]) == [60, 11.11, 1.033e7] and run.attrs["units"]["B1RootMyr"] == "N-m"
    )

    hawc2 = windfatigue.read(cases / "hawc2-descriptions-unused/runs/run0.dat")
    assert hawc2.attrs["descriptions"]["Mx coo: tower #5"].endswith("tower top")

    rows = "Zeit;Leistung [kW];Status\n13.01.2024 00:00;1,5;ok\n13.01.2024 00:10;2,5;ok\n"
    (tmp_path / "scada.csv").write_text(rows)
    table = windfatigue.read(tmp_path / "scada.csv")
    assert list(table["Leistung [kW]"]) == [1.5, 2.5] and list(table["Status"]) == ["ok"] * 2
    assert table.attrs["units"] == {"Leistung [kW]": "kW"}

    stamps = pd.date_range("2024-01-13", periods=5, freq="50ms", tz="UTC")
    pd.DataFrame({"timestamp": stamps, "M": 1.0}).to_parquet(tmp_path / "gauge.parquet")
    assert list(windfatigue.read(tmp_path / "gauge.parquet")["Time"]) == list(stamps)

    velocity = np.arange(36.0).reshape(3, 3, 2, 2)
    field = WindField(velocity, np.array([-5.0, 5]), np.array([80.0, 100]), 0.5, 90, 8)
    write_bts(tmp_path / "a.bts", field)
    found = windfatigue.read(tmp_path / "a.bts")["v(y=5, z=80)"]
    assert list(found) == pytest.approx(velocity[1, :, 1, 0], abs=1e-3)

    assert windfatigue.read(sample / "offshore").attrs["units"]["wave_height"] == "m"


def test_ingesting_twice_prints_nothing_and_keeps_the_settings(workspace, write_run, capsys):
    for seed in range(2):
        write_run(workspace.root / f"runs/{seed}.out", wind=8 + seed, seed=seed, seconds=60)
    settings = {"duration": 30, "channels": {"TwrBsMyt": 5}}
    first = windfatigue.ingest(workspace.root / "runs", name="mine", **settings)
    assert first == windfatigue.ingest("runs", name="mine")
    assert (first.kind, first.rows, first.series) == ("simulations", 2, ["Wind1VelX"])
    assert first.targets == ["GenPwr_mean", "TwrBsMyt_del"] and capsys.readouterr().out == ""
    assert list(windfatigue.load_dataset("mine").index) == ["0", "1"]


def test_scada_takes_its_settings_and_a_turbine(workspace):
    stamps = pd.date_range("2024-01-01 01:00", periods=9, freq="10min")
    pd.DataFrame({"time": stamps, "V": 8.0, "blade_del": 2.0}).to_csv("a.csv", index=False)
    reading = {"time_zone": "UTC+1", "columns": {"V": "wind_speed_mean"}}
    with pytest.warns(windfatigue.InputWarning, match="exponent is assumed"):
        made = windfatigue.ingest("a.csv", name="farm", reading=reading, turbine="iea15mw")
    assert made.roles == {"wind_speed_mean": "wind_speed", "blade_del": "blade"}
    assert windfatigue.load_dataset("farm").index[0] == "iea15mw/2024-01-01T00:00:00Z"
    assert "\nturbine: iea15mw" in (workspace.conf / "data/farm.yaml").read_text()


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: windfatigue.read("absent.outb"), "does not exist"),
        (lambda: windfatigue.read("conf"), "not one file"),
        (lambda: windfatigue.read(pd.DataFrame()), "not a DataFrame"),
        (lambda: windfatigue.load_dataset("wak"), "Did you mean 'wake'"),
        (lambda: windfatigue.ingest(name="mine"), "No file was given"),
        (lambda: windfatigue.ingest("train.py", name="mine", duration=3), "is for simulation"),
    ],
)
def test_bad_input_is_an_input_error(workspace, call, said):
    with pytest.raises(InputError, match=said):
        call()
