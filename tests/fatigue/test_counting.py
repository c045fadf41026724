import fatpack
import numpy as np
import pytest
import rainflow as reference
from hypothesis import given
from hypothesis import strategies as st

from windfatigue.errors import InputError, InputWarning
from windfatigue.fatigue import batch, kernel
from windfatigue.fatigue.counting import rainflow
from windfatigue.fatigue.equivalent_load import damage_equivalent_load
from windfatigue.formats.records import open_record

ASTM = [-2, 1, -3, 5, -1, 3, -4, 4, -2]
WALK = np.random.default_rng(0).normal(size=3000).cumsum()
with_ties = st.builds(
    lambda seed, levels, size: np.random.default_rng(seed).integers(0, levels, size).astype(float),
    st.integers(0, 10**6),
    st.integers(1, 12),
    st.integers(1, 600),
)


def expected_dels(signal, exponents, neq):
    cycles = np.array([*reference.extract_cycles(signal.tolist())]).reshape(-1, 5)
    return [(cycles[:, 2] @ cycles[:, 0] ** m / neq) ** (1 / m) for m in exponents]


def test_the_standards_example_is_counted_as_printed():
    assert rainflow(ASTM).histogram() == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}


@given(with_ties)
def test_plateaus_and_ties_count_as_in_the_rainflow_package(signal):
    ranges, means, counts = rainflow(signal)
    cycles = [cycle for cycle in reference.extract_cycles(signal) if cycle[0]]
    assert rainflow(signal).histogram() == {r: n for r, n in reference.count_cycles(signal) if r}
    assert (ranges * means) @ counts == sum(c[0] * c[1] * c[2] for c in cycles)
    exponents = [1, 3.5, 4, 15, 20]
    assert damage_equivalent_load(signal, exponents, 7) == pytest.approx(
        expected_dels(signal, exponents, 7), rel=1e-12
    )


@given(with_ties)
def test_a_repeated_residue_is_what_one_more_repetition_adds(signal):
    twice, thrice = (dict(reference.count_cycles(np.tile(signal, n))) for n in (2, 3))
    added = {r: n - twice.get(r, 0) for r, n in thrice.items() if r and n != twice.get(r, 0)}
    assert rainflow(signal, residue="repeat").histogram() == added


@given(st.lists(with_ties, min_size=1, max_size=4))
def test_signals_counted_together_get_their_own_dels(signals):
    exponents = [[4], [3.5, 10], [1], [3, 4, 5]][: len(signals)]
    neqs = [1, 7, 600, 2][: len(signals)]
    found = batch.equivalent_loads(signals, exponents, neqs)
    for loads, *request in zip(found, signals, exponents, neqs, strict=True):
        assert loads == pytest.approx(expected_dels(*request), rel=1e-12)


def test_a_batch_survives_deeply_nested_cycles_and_extreme_scales():
    beat = np.cos(np.pi * np.arange(4000)) * np.abs(np.arange(4000) - 2000)
    (loads,) = batch.equivalent_loads([beat], [[4]], [1])
    assert loads == pytest.approx(expected_dels(beat, [4], 1))
    (tiny,), (huge,) = batch.equivalent_loads([WALK / 1e200, WALK * 1e200], [[10]] * 2, [1, 1])
    assert [tiny * 1e200, huge / 1e200] == pytest.approx(expected_dels(WALK, [10, 10], 1))


def test_the_loops_are_compiled_without_a_cache_where_none_can_be_written(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert not kernel._can_cache()


def test_the_loops_stay_within_their_arrays_when_interpreted(monkeypatch):
    for name, function in list(vars(kernel).items()):
        if hasattr(function, "py_func"):
            monkeypatch.setattr(kernel, name, function.py_func)
    beat = np.cos(np.pi * np.arange(200)) * np.abs(np.arange(200) - 100)
    for signal in (WALK[:500], beat, np.ones(1), np.ones(5), np.arange(40.0) % 2):
        assert damage_equivalent_load(signal, [3.5, 10], 1) == pytest.approx(
            expected_dels(signal, [3.5, 10], 1)
        )


def test_every_channel_of_real_outputs_agrees_with_the_rainflow_package(shared):
    paths = [*shared.glob("public/openfast_files/*.out*"), *shared.glob("nrel5mw/**/*.outb")]
    assert len(paths) > 50
    for path in paths:
        signals = list(open_record(path).read().channels.values())
        together = batch.equivalent_loads(signals, [[4, 10]] * len(signals), [600] * len(signals))
        for signal, loads in zip(signals, together, strict=True):
            expected = pytest.approx(expected_dels(signal, [4, 10], 600), rel=1e-9)
            assert damage_equivalent_load(signal, [4, 10], 600) == expected and loads == expected


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_no_power_overflows(scale):
    assert damage_equivalent_load(WALK * scale, 10, 1) / scale == pytest.approx(
        damage_equivalent_load(WALK, 10, 1)
    )


def test_fatpack_gives_its_own_results_and_survives_a_constant_or_a_ramp():
    expected = (np.sum(fatpack.find_rainflow_ranges(WALK) ** 4) / 600) ** 0.25
    assert damage_equivalent_load(WALK, 4, 600, method="fatpack") == pytest.approx(expected)
    fine = damage_equivalent_load(WALK, 4, 600, method="fatpack", residue="half", classes=10**5)
    assert fine == pytest.approx(damage_equivalent_load(WALK, 4, 600), rel=1e-4)
    assert damage_equivalent_load([2, 2, 2], 4, 1, method="fatpack") == 0
    assert damage_equivalent_load([0, 1, 2], 4, 1, method="fatpack") == 2


def test_goodman_doubles_a_cycle_at_half_the_ultimate_load():
    assert damage_equivalent_load([4, 6, 4], 4, 1, ultimate_load=10) == pytest.approx(4)
    assert damage_equivalent_load([4, 6, 4], 4, 1, ultimate_load=10, fixed_mean=5) == 2


def test_a_matrix_holds_every_cycle():
    assert rainflow(ASTM).matrix(range_bins=[0, 5, 10], mean_bins=1)[0].tolist() == [[2], [2]]
    with pytest.raises(InputError, match="outside the bins"):
        rainflow(ASTM).matrix(range_bins=[0, 5])


def test_missing_ends_are_trimmed_with_a_warning():
    with pytest.warns(InputWarning, match="2 missing"):
        trimmed = damage_equivalent_load([np.nan, *ASTM, np.nan], 4, 1)
    assert trimmed == pytest.approx(damage_equivalent_load(ASTM, 4, 1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"signal": [1, np.nan, 2]}, "index 1"),
        ({"signal": [1, 2, np.inf]}, "overflowed"),
        ({"signal": [1, 2] + [np.nan] * 50}, "index 2"),
        ({"signal": [np.nan]}, "no values"),
        ({"signal": []}, "shape"),
        ({"signal": ["a"]}, "numbers"),
        ({"m": 0}, "exponent"),
        ({"neq": np.nan}, "neq"),
        ({"residue": "halve"}, "'half'"),
        ({"ultimate_load": 0.5}, "must exceed"),
        ({"classes": 64}, "no classes"),
        ({"classes": 1, "method": "fatpack"}, "at least 2"),
        ({"fixed_mean": 1}, "ultimate_load"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        damage_equivalent_load(**{"signal": ASTM, "m": 4, "neq": 1, **change})
