"""Triangle waves, whose cycles are known exactly, against sums that are written out by hand."""

import io
import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest

import windfatigue
from windfatigue import InputError
from windfatigue.load_cases.weights import seeds_together

LIFE = 20 * 365.25 * 24 * 3600
# Wind speed, range, mean and seconds. Each has a cycle every two seconds.
RUNS = {
    "a1": (4, 100, 0, 600),
    "a2": (4, 140, 50, 600),
    "b": (8, 200, 300, 1200),
    "c": (10, 300, -100, 600),
}
OTHERS = {"calm": (2, 20, 0, 600), "storm": (30, 400, 0, 600), "stop": (9, 900, 0, 20)}
STATES = (
    "case,wind_speed,state,occurrences\na1,4,,\na2,4,,\nb,8,,\nc,10,,\n"
    "calm,2,parked,\nstorm,30,idle,\nstop,9,stop,1000\n"
)


def write(folder, runs, unit="kN-m", scale=1):
    folder.mkdir(exist_ok=True)
    for name, (wind, size, mean, seconds) in runs.items():
        time = np.arange(seconds + 1)
        load = scale * (mean + size * (time % 2 - 0.5))
        columns = {"Time [s]": time + 60, "Wind1VelX [m/s]": wind, f"TwrBsMyt [{unit}]": load}
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return folder


@pytest.fixture
def runs(tmp_path):
    return write(tmp_path / "runs", RUNS)


def lifetime(runs, table=None, **settings):
    if table:
        settings["cases"] = runs.parent / "table.csv"
        settings["cases"].write_text(table)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", windfatigue.InputWarning)
        result = windfatigue.lifetime(runs, **settings)
    return result.iloc[0], " ".join(result.attrs["notes"])


def between(low, high, mean=8.5, shape=2):
    scale = mean / math.gamma(1 + 1 / shape)
    return math.exp(-((low / scale) ** shape)) - math.exp(-((high / scale) ** shape))


def shares(**climate):
    edges = [(2, 6), (2, 6), (6, 9), (9, 11)]
    return np.array([between(*pair, **climate) for pair in edges]) * [0.5, 0.5, 1, 1]


RANGES = np.array([100.0, 140, 200, 300])


def exactly(value):
    return pytest.approx(value, rel=1e-12)


def test_the_default_is_stated_and_right(cli, runs):
    answer = cli("lifetime", runs, cwd=runs.parent)
    (row,) = pd.read_csv(io.StringIO(answer.out)).itertuples()
    assert row.lifetime_del == exactly((shares() @ RANGES**4 / 2) ** 0.25)
    assert (row.channel, row.m, row.neq, row.unit) == ("TwrBsMyt", 4, LIFE, "kN-m")
    assert (row.max, row.max_case, row.max_time) == (400, "b", 61)
    assert (row.min, row.min_case, row.min_time) == (-250, "c", 60)
    for said in ("IEC class II", "20 years", "1 Hz", "below 2 m/s", "above 11 m/s (26.84%"):
        assert said in answer.err
    assert list(runs.parent.iterdir()) == [runs]


@pytest.mark.parametrize(
    ("settings", "climate"),
    [
        ({"iec_class": "IA"}, {"mean": 10}),
        ({"iec_class": 3}, {"mean": 7.5}),
        ({"mean_wind_speed": 7, "weibull_shape": 2.5}, {"mean": 7, "shape": 2.5}),
        ({"weibull_scale": 9}, {"mean": 9 * math.sqrt(math.pi) / 2}),
    ],
)
def test_climates(runs, settings, climate):
    row, _ = lifetime(runs, channels={"twrbsmyt": 10}, years=25, neq=1e7, **settings)
    cycles = shares(**climate) * LIFE * 1.25 / 2
    assert row.lifetime_del == exactly((cycles @ RANGES**10 / 1e7) ** 0.1)


def test_availability_parked_cases_events_and_the_report(cli, runs, tmp_path):
    write(runs, OTHERS)
    (tmp_path / "cases.csv").write_text(STATES.replace("storm", "<b>"))
    (runs / "storm.csv").rename(runs / "<b>.csv")
    options = ["--availability=0.9", "--sn-curve=TwrBsMyt=250,2e6,1e7,6", "--json", "-o", "out"]
    answer = json.loads(cli("lifetime", runs, "--cases=cases.csv", *options, cwd=tmp_path).out)
    parked = [between(0, 2) + 0.1 * between(2, 11), between(11, math.inf)]
    cycles = np.r_[np.r_[0.9 * shares(), parked] * LIFE / 2, 1000 * 10]
    ranges, knee = np.r_[RANGES, 20, 400, 900], 250 * 0.2**0.25
    damage = cycles * np.where(ranges > knee, (ranges / 250) ** 4 / 2e6, (ranges / knee) ** 6 / 1e7)
    (row,) = answer["channels"]
    assert row["lifetime_del"] == exactly((cycles @ ranges**4 / LIFE) ** 0.25)
    assert (row["damage"], row["life_years"]) == exactly((damage.sum(), 20 / damage.sum()))
    found = {each["case"]: each["damage_share"] for each in answer["shares"]}
    assert [found[name] for name in (*RUNS, "calm", "<b>", "stop")] == exactly(
        damage / damage.sum()
    )
    matrix = pd.read_csv(tmp_path / "out/matrix.csv")
    assert matrix["cycles"].sum() == exactly(cycles.sum())
    cell = matrix.query("range_from <= 200 < range_to and mean_from <= 300 < mean_to")
    assert cell["cycles"].item() == exactly(cycles[2])
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "does not last 20 years" in page and "&lt;b&gt;" in page and "<b>" not in page


@pytest.mark.parametrize(
    ("column", "whole"),
    [
        ("probability", 1),
        ("Probability [%]", 100),
        ("hours", LIFE / 3600),
        ("hours", 8766),
        ("hours_per_year", 8766),
    ],
)
def test_given_weights(runs, column, whole):
    given = np.array([0.1, 0.2, 0.3, 0.4])
    rows = "".join(f"{name},{share * whole}\n" for name, share in zip(RUNS, given, strict=True))
    row, _ = lifetime(runs, f"case,{column}\n{rows}")
    assert row.lifetime_del == exactly((given @ RANGES**4 / 2) ** 0.25)


@pytest.mark.parametrize("goodman", [False, True])
def test_the_curve_of_an_ultimate_load(runs, goodman):
    row, _ = lifetime(runs, ultimate_load={"TwrBsMyt": 5000}, goodman=goodman)
    room = 5000 - goodman * np.array([0, 50, 300, 100])
    assert row.damage == exactly(shares() * LIFE / 2 @ (RANGES / 2 / room) ** 4)


def test_names_give_the_wind_speed_and_the_state(tmp_path):
    runs = {"dlc12_wsp04": (4.4, 100, 0, 600), "dlc12_wsp08": (7.1, 200, 0, 600)}
    row, _ = lifetime(write(tmp_path / "runs", runs | {"dlc64_wsp30": OTHERS["storm"]}))
    time = np.array([between(2, 6), between(6, 10), between(10, math.inf)])
    assert row.lifetime_del == exactly((time @ np.array([100.0, 200, 400]) ** 4 / 2) ** 0.25)


def test_a_rose_is_at_its_worst_over_the_life(runs):
    derive = {"Y": "2*TwrBsMyt", "X": "-2*TwrBsMyt", "R": "rose(X,Y,45)"}
    row, _ = lifetime(runs, derive=derive, channels=["R"], sn_curve={"R": (1e3, 1e6)})
    assert (row.channel, row.direction) == ("R", 135)
    assert row.damage == exactly(shares() * LIFE / 2 @ (8**0.5 * RANGES / 1e3) ** 4 / 1e6)


def test_a_farm_is_taken_a_turbine_at_a_time(tmp_path):
    farm = {f"{n}.T{k}": (u, k * size, 0, 600) for n, (u, size, *_) in RUNS.items() for k in (1, 2)}
    runs, cases = write(tmp_path / "runs", farm), table("wind_speed", 4, 4, 8, 10)
    for given in (None, cases):
        with pytest.raises(InputError, match="T1, T2"):
            lifetime(runs, given)
        row, _ = lifetime(runs, given, turbine="T2")
        assert row.lifetime_del == exactly(2 * (shares() @ RANGES**4 / 2) ** 0.25)


def test_measured_winds_are_gathered_into_seeds():
    speeds = np.array([7.7, 8.0, 8.3, 10.1, 9.9, 11, 12, 23.6, 24.4])
    assert seeds_together(speeds).tolist() == [8, 8, 8, 10, 10, 11, 12, 24, 24]


def test_a_gap_and_a_short_run_are_told(runs):
    _, notes = lifetime(write(runs, {"far": (20, 100, 0, 200)}))
    assert "12–18" in notes and "far (200 s)" in notes


def test_units_are_converted_unless_a_curve_has_one(runs):
    before, _ = lifetime(runs)
    write(runs, {"a1": RUNS["a1"]}, "N-m", 1000)
    row, notes = lifetime(runs)
    assert (row.lifetime_del, row["max"]) == exactly((before.lifetime_del, 400)) and "N-m" in notes
    with pytest.raises(InputError, match="curve has one unit"):
        lifetime(runs, sn_curve={"TwrBsMyt": (100, 1e6)})
    write(runs, {"a1": RUNS["a1"]}, "kN")
    with pytest.raises(InputError, match=r"kN in a1.*cannot be converted"):
        lifetime(runs)


def table(column, *cells):
    names = [*RUNS, "lost"]
    return f"case,{column}\n" + "".join(f"{n},{c}\n" for n, c in zip(names, cells, strict=False))


@pytest.mark.parametrize(
    ("cases", "settings", "message"),
    [
        (table("probability", 0.5, 0.5, 0.3, 0.2), {}, "sum to 1.5 of the life"),
        (table("probability", 0.1, 0.1, 0.1, 0.1), {}, "should come to about 1"),
        (table("probability", 0.5, "", 0.3, 0.2), {}, "a2 has no probability"),
        (table("probability", 0.7, -0.2, 0.3, 0.2), {}, "a2 has the probability -0.2"),
        (table("probability", 0.2, 0.3, 0.3, 0.2), {"iec_class": "I"}, "--iec-class cannot"),
        (table("probability", 0.2, 0.2, 0.2, 0.2, 0.2), {}, "have no run: lost"),
        (table("wind_speed", 4, 4, 8), {}, "c.csv has no row"),
        (table("wind_speed", 4, 4, "", 10), {}, "no wind speed for b"),
        (table("wind_speed", 4, 4, 4, 4), {}, "4 m/s alone"),
        (table("DLC", 1.2, 1.2, 1.2, 4.1), {}, "c is an event, and has no count"),
        (table("DLC", 1.2, 1.2, 1.2, 6.1), {}, "6.1, which is no known case"),
        (table("turbine", "T1", "T1", "T2", "T2"), {}, "--turbine"),
        (None, {"ultimate_load": {"": 350}, "goodman": True, "skip_bad": True}, "reaches 400 in b"),
        (None, {"sn_curve": {"TwrBsMxt": (1, 1)}}, "Did you mean 'TwrBsMyt'"),
        (None, {"channels": ["TwrBsMy"]}, "Did you mean 'TwrBsMyt'"),
        (None, {"goodman": True}, "needs the channel's --ultimate-load"),
        (None, {"availability": 95}, "availability cannot be 95"),
        (None, {"duration": 900}, "3 of 4 files"),
    ],
)
def test_bad_input_writes_nothing(runs, tmp_path, cases, settings, message):
    with pytest.raises(InputError, match=message):
        lifetime(runs, cases, output=tmp_path / "out", **settings)
    assert not (tmp_path / "out").exists()


def test_a_failed_run_is_refused_or_left_out(runs):
    lines = (runs / "a2.csv").read_text().splitlines()
    lines[300] = "359,4,nan"
    (runs / "a2.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match=r"a2\.csv: TwrBsMyt is missing"):
        lifetime(runs)
    row, notes = lifetime(runs, skip_bad=True)
    assert row.lifetime_del == exactly((shares() * [2, 0, 1, 1] @ RANGES**4 / 2) ** 0.25)
    assert "Skipped" in notes


def test_a_diverged_run_is_refused(shared):
    paths = [shared / "nrel5mw/free/raw/free_00[01].outb", shared / "nrel5mw/diverged"]
    with pytest.raises(InputError, match="free_211 diverged"):
        windfatigue.lifetime(*paths, channels=["TwrBsMyt"])


def test_a_dataset_gives_what_its_runs_do(workspace, runs):
    write(runs, {"b": (8, 200, 300, 600)})
    settings = {"channels": ["TwrBsMyt"], "sn_curve": {"TwrBsMyt": (250, 2e6)}, "neq": 1e7}
    derive = {"Y": "2*TwrBsMyt", "R": "rose(TwrBsMyt,Y,90)"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        windfatigue.ingest(runs, name="mine", neq=77, derive=derive, channels=["TwrBsMyt", "R"])
    assert lifetime("mine", channels=["R"])[0].direction == 90
    (stored, notes), (counted, _) = lifetime("mine", **settings), lifetime(runs, **settings)
    keys = ["lifetime_del", "damage", "min", "max", "worst_case_share"]
    assert list(stored[keys]) == exactly(list(counted[keys])) and "no range–mean matrix" in notes
    for beyond in (
        {"channels": {"TwrBsMyt": 5}},
        {"sn_curve": {"": (1, 1, 9, 5)}},
        {"transient": 9},
        {"hub_wind": "Wind1VelX"},
    ):
        with pytest.raises(InputError, match="Give the runs' files"):
            lifetime("mine", **beyond)


def test_a_longer_table_of_conditions_is_only_a_warning(runs):
    assert "have no run: lost" in lifetime(runs, table("wind_speed", 4, 4, 8, 10, 12))[1]
