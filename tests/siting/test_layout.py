import numpy as np
import pytest

from windfatigue.errors import InputError
from windfatigue.signals.turbine import Turbine
from windfatigue.siting.layout import check_layout, read_layout, read_layouts

NREL = Turbine(rotor_diameter=126, hub_height=90, rated_power=5000)
TYPE = "{hub_height: 90, rotor_diameter: 126, performance: {rated_power: 5.0e+6}}"
ROW = "coordinates: {x: [0, 600], y: [0, 800]}"


@pytest.fixture
def write(tmp_path):
    def written(text, name="layout.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return written


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("x,y\n0,0\n600,800\n", ("T01", "T02")),
        (
            "WTG;Northing [m];Easting [m]\n007;6100000,5;420000\n008;6100800,5;420600\n",
            ("007", "008"),
        ),
        ("Site,UTM_E,UTM_N\nA,420000,6100000\nB,420600,6100800\n", ("A", "B")),
        ("name,x (km),y (km)\nA,1,1\nB,1.6,1.8\n", ("A", "B")),
    ],
)
def test_tables_as_people_write_them(write, text, names):
    layout = read_layout(write(text))
    assert layout.turbines == names
    assert np.diff([layout.east, layout.north]).ravel() == pytest.approx([600, 800])


def test_degrees_become_metres_and_a_note_says_so(write):
    table = write("lat,lon\n60,5\n60.01,5.02\n")
    marked = write("y (deg),x (deg)\n60,5\n60.01,5.02\n", "marked.csv")
    text = "layouts: {coordinates: {x: [5, 5.02], y: [60, 60.01], crs: +proj=longlat}}"
    for layout in map(read_layout, (table, marked, write(text, "farm.yaml"))):
        # At 60° on WGS 84, a degree is 55.80 km to the east and 111.41 km to the north.
        assert np.diff([layout.east, layout.north]).ravel() == pytest.approx([1116, 1114], abs=1)
        assert "became metres" in layout.notes[0]


@pytest.mark.parametrize(
    ("layouts", "names"),
    [
        (f"{{{ROW}}}", ["system"]),
        (f"[{{{ROW}}}, {{{ROW}}}]", ["system 1", "system 2"]),
        (f"{{old: {{{ROW}}}, v1.2: {{{ROW}}}}}", ["system old", "system v1.2"]),
    ],
)
def test_windio_of_both_versions_through_includes(write, layouts, names):
    write(TYPE, "turbine.yaml")
    write(f"layouts: {layouts}\nturbines: !include turbine.yaml", "farm.yaml")
    found = read_layouts(
        write("site: !include absent.yaml\nwind_farm: !include farm.yaml", "system.yaml")
    )
    assert [each.name for each in found] == names
    assert (found[-1].turbine, list(found[-1].north)) == (NREL, [0, 800])
    assert check_layout(found[-1], NREL) == []


def test_each_windio_type_is_checked(write):
    layouts = f"[{{{ROW}, turbine_types: [0, 1], turbine_identifiers: [A, B]}}]"
    text = f"layouts: {layouts}\nturbine_types: {{0: {TYPE}, 1: {TYPE.replace('126', '150')}}}"
    with pytest.raises(InputError, match=r"another turbine than B\. .*diameter is 150 m"):
        check_layout(read_layout(write(text, "farm.yaml")), NREL)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n5.58,48.45\n5.59,48.44\n", "seem to be degrees"),
        ("x,y\n0,0\n700,0\n700,0\n", "T02 and T03 stand on top of each other"),
        ("x,y\n0,0\n100,0\n", "100 m apart, and the rotor is 126 m wide"),
        ("turbine,x,y\nA,0,0\nA,700,0\n", "lists A twice"),
        ("turbine,x,y\nA,0,0\nB,700,\n", "no position for B"),
        ("turbine,x,y\nA,0,0\n,700,0\n", "row 2 has no name"),
        ("x,y,hub_height\n0,0,90 m\n700,0,90 m\n", "holds text"),
        ("turbine,size\nA,1\n", "not a layout"),
        ("x,y,Rated power (MW)\n0,0,3.6\n", "rated power is 3,600 kW"),
        ("x,y,Hub height\n0,0,120\n", "hub height is 120 m"),
        pytest.param("x,y\n" + "1,2\n" * 2001, "2,001 turbines", id="oversized"),
        ("layouts: [{coordinates: {x: [0, 1], y: [0]}}]", "2 x, 1 y"),
        ("layouts: [{coordinates: {x: &a [*a], y: [0]}}]", "dimensions, which is the limit"),
        ("layouts: []", "has no `layouts`"),
    ],
)
def test_a_faulty_layout_gets_one_message(write, text, message):
    path = write(text, "farm.yaml" if text.startswith("layouts") else "layout.csv")
    with pytest.raises(InputError, match=message):
        check_layout(read_layout(path), NREL)


def test_what_is_doubtful_gets_a_note(write):
    layout = read_layout(write("x,y\n0,0\n252,0\n420000,6100000\n"))
    assert "within 50 km of T03" in layout.notes[0]
    unchecked, close = check_layout(layout, NREL)
    assert "Nothing shows" in unchecked
    assert "2.0 rotor diameters" in close
