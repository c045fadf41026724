import numpy as np
import pandas as pd
import pytest

from windfatigue.cluster import Cluster
from windfatigue.datasets.schema import Ring
from windfatigue.datasets.storage import read_dataset
from windfatigue.datasets.time_histories import Segments
from windfatigue.errors import InputError, InputWarning
from windfatigue.ingestion.histories.ingest import HistoryOptions, read_histories
from windfatigue.ingestion.histories.records import MOST_SAMPLES

MOMENT = "Moment fore-aft [kN-m]"


def read(folder, **options):
    with Cluster(1) as cluster:
        return read_histories([folder], "mine", HistoryOptions(**options), cluster)


def stamped(frame, start):
    stamps = pd.Timestamp(start) + pd.to_timedelta(frame["Time [s]"], "s")
    return frame.drop(columns="Time [s]").assign(timestamp=stamps.dt.round("ms"))


def test_files_and_gaps_bound_the_segments(record, tmp_path):
    record(100).to_csv(tmp_path / "a.csv", index=False)
    record(100).drop(range(400, 450)).to_csv(tmp_path / "b.csv", index=False)
    with pytest.warns(InputWarning, match=r"b\.csv.*5\.2 s lie in gaps"):
        dataset = read(tmp_path)
    whole = dataset.take(dataset.table["Power"].notna())
    assert np.diff(Segments.of(whole).bounds).tolist() == [251, 100, 138]
    assert dataset.table.index.is_unique and not dataset.schema.simulated


def test_streams_of_other_rates_units_and_starts_are_aligned_by_their_stamps(record, tmp_path):
    fast = record(200, rate=50)
    scada = stamped(fast.drop(columns=MOMENT)[::5], "2024-03-01 12:00")
    scada.to_csv(tmp_path / "a_scada.csv", index=False)
    gauges = stamped(fast[["Time [s]", MOMENT]][1002::2], "2024-03-01 12:00")
    gauges["Moment fore-aft [MN-m]"] = gauges.pop(MOMENT) / 1000
    gauges.to_parquet(tmp_path / "gauges.parquet")
    with pytest.warns(InputWarning, match="gaps of Moment"):
        table = read(tmp_path).table[70:-15]
    assert np.allclose(
        table["Moment fore-aft"], 15 * table["Power"] - 40_000 * table["Acc FA"], atol=20
    )
    assert table["timestamp"].iloc[0] == pd.Timestamp("2024-03-01 12:00:28Z")


def test_streams_that_all_start_at_zero_are_paired_by_their_names(record, tmp_path):
    for seed in (1, 2):
        frame = record(60, seed=seed)
        frame.drop(columns=MOMENT).to_csv(tmp_path / f"run{seed}_scada.csv", index=False)
        frame[["Time [s]", MOMENT]].to_csv(tmp_path / f"run{seed}_tower.csv", index=False)
    table = read(tmp_path).table
    assert table["record"].nunique() == 2
    assert np.allclose(table["Moment fore-aft"], 15 * table["Power"] - 40_000 * table["Acc FA"])


def test_a_record_does_not_borrow_the_gauges_of_another(record, tmp_path):
    for seed in (1, 2):
        record(20, seed=seed).drop(columns=MOMENT).to_csv(tmp_path / f"{seed}.csv", index=False)
    record(20, seed=1)[["Time [s]", MOMENT]].to_csv(tmp_path / "1_tower.csv", index=False)
    with pytest.raises(InputError, match=r"1_tower\.csv would go with both"):
        read(tmp_path)


def test_stamps_with_and_without_a_zone_are_not_aligned(record, tmp_path):
    frame = record(20)
    stamped(frame.drop(columns=MOMENT), "2024-03-01 12:00Z").to_parquet(tmp_path / "a.parquet")
    stamped(frame[["Time [s]", MOMENT]], "2024-03-01 12:00").to_parquet(tmp_path / "b.parquet")
    with pytest.raises(InputError, match="time zone"):
        read(tmp_path)


def test_files_come_to_one_unit_though_the_first_states_none(record, tmp_path):
    frame = record(20)
    moment = frame.pop(MOMENT)
    for name, header, factor in (("a", "", 1), ("b", " [MN-m]", 1e-3)):
        saved = frame.assign(**{f"Moment fore-aft{header}": moment * factor})
        saved.to_csv(tmp_path / f"{name}.csv", index=False)
    with pytest.warns(InputWarning, match=r"a\.csv gives no units.*Moment fore-aft in kN-m"):
        first, second = read(tmp_path).values(["Moment fore-aft"]).reshape(2, -1)
    assert np.allclose(first, second)


def test_a_channel_named_after_its_direction_does_not_wrap_at_360(record, tmp_path):
    names = {MOMENT: "Load in wind direction", "Acc FA [m/s^2]": "Acc in x direction [m/s^2]"}
    record(20).rename(columns=names).to_csv(tmp_path / "a.csv", index=False)
    table = read(tmp_path, channels={names[MOMENT]: 4}, inputs=["Acc in x direction"]).table
    expected = 15 * table["Power"] - 40_000 * table["Acc in x direction"]
    assert np.allclose(table[names[MOMENT]], expected)


def test_strain_becomes_moments_in_the_axes_of_a_turning_nacelle(record, tmp_path):
    frame = record(200)
    moment, yaw = frame.pop(MOMENT), (300 + frame["Time [s]"] / 2) % 360
    ring = Ring(
        gauges={f"SG{b}": b for b in (0, 90, 180, 270)}, outer_diameter=6, wall_thickness=0.03
    )
    for name, bearing in ring.gauges.items():  # thrust stretches the upwind side
        frame[name] = 1e6 * moment * np.cos(np.radians(bearing - yaw)) / ring.stiffness + 55
    frame.assign(**{"Yaw [deg]": yaw}).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="strain or microstrain"):
        read(tmp_path, rings={"base": ring})
    table = read(tmp_path, rings={"base": ring.replace(unit="microstrain")}).table[15:-15]
    assert np.allclose(
        table["base_fore_aft"], 15 * table["Power"] - 40_000 * table["Acc FA"], rtol=1e-3
    )
    assert table["base_side_side"].abs().max() < 20


@pytest.mark.parametrize(
    ("dropped", "options", "message"),
    [
        ([MOMENT], {}, "--channel"),
        (["Power [kW]", "Acc FA [m/s^2]"], {}, "roles.power"),
        ([], {"channels": {"Moment foreaft": None}}, "Did you mean"),
        ([], {"transient": 500}, "0 samples"),
        (
            [],
            {"pairs": {"M": {"north": "Moment fore-aft", "east": "Moment fore-aft"}}},
            "roles.yaw",
        ),
    ],
)
def test_what_is_missing_is_named(record, tmp_path, dropped, options, message):
    record(60).drop(columns=dropped).to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match=message):
        read(tmp_path, **options)


def test_a_record_past_the_limit_is_refused_before_it_is_resampled(record, tmp_path):
    record(1).assign(**{"Time [s]": np.linspace(0, MOST_SAMPLES, 11)}).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match=f"to {MOST_SAMPLES:,}"):
        read(tmp_path)


def test_the_sample_holds_the_long_runs_as_ingested(shared, sample):
    found, shipped = read(shared / "nrel5mw" / "long" / "raw"), read_dataset(sample / "tower", "x")
    shipped = shipped.take(shipped.table["record"].str.startswith("long"))
    assert found.schema == shipped.schema
    names = list(shipped.schema.columns)
    assert np.allclose(found.values(names), shipped.values(names), rtol=1e-6)


def test_records_go_from_files_to_a_model_to_histories_and_ten_minute_dels(
    workspace, record, cli, train, monkeypatch
):
    monkeypatch.setattr("windfatigue.ingestion.destination.track_data", lambda _: None)
    (workspace.root / "records").mkdir()
    record().drop(range(3000, 3040)).to_csv("records/a.csv", index=False)
    assert "holds none" in cli("train", "data=derate", "model=virtual_sensor", code=2).err
    cli("ingest", "records", "--name", "mine", "--histories", "--channel", "Moment fore-aft:5")
    assert "15 minutes at 2.5 Hz" in cli("ingest", "records", "--name", "mine").out
    (weak,) = train("data=mine", "model.window=2", "data.inputs=[Power]")
    (run,) = train("data=mine", "model.window=2")
    assert weak["champion"] and run["champion"]
    metrics = run["metrics"]["Moment fore-aft"]
    assert metrics["r2"] > 0.9999 and metrics["trac"] > 0.9999 and abs(metrics["del_error"]) < 1e-3
    cli("promote", "mine", "--force", "--reason", "Its band is too narrow to measure")

    new = record(2400, rate=20, seed=1)
    stamped(new.drop(columns=MOMENT), "2024-03-01 11:55").to_csv("new.csv", index=False)
    answer = cli("predict", "mine", "new.csv", "-o", "history.csv", "--dels", "dels.csv")
    history = pd.read_csv("history.csv")
    assert history["time"].iloc[[0, -1]].tolist() == [0, 2400]
    assert np.allclose(history["Moment fore-aft"][20:-20], new[MOMENT][::8][20:-20], atol=60)
    assert "2 periods of under ten minutes" in answer.err

    from windfatigue import damage_equivalent_load
    from windfatigue.ingestion.scada import read_scada_tables

    scada = read_scada_tables([workspace.root / "dels.csv"], "dels").dataset
    (name,) = scada.schema.dels
    assert (len(scada), scada.schema.columns[name].wohler_exponent) == (3, 5)
    counted = damage_equivalent_load(new[MOMENT][6000:18000], 5, 600)
    assert scada.table[name].iloc[0] == pytest.approx(counted, rel=0.005)
    assert scada.table["power_mean"].iloc[0] == pytest.approx(
        new["Power [kW]"][6000:18000].mean(), rel=1e-3
    )
