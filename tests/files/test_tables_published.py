"""Tables as agencies publish them."""

import pickle

import numpy as np
import openpyxl
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from support import REPOSITORY
from table_support import read

from dinoed import DinoedError
from dinoed.files.archive.results import write_csv
from dinoed.files.tables.cells import FileSettings
from dinoed.files.tables.sensor_files import read_sensors
from dinoed.platform.commands.launch import compose_job
from dinoed.platform.commands.overrides import as_text

FIELD_DATA = REPOSITORY.parent / "shared/field-data"
ROWS = "007,150,250,10.5\n012,300,450,11.25\n"
PUBLISHED = {
    "id and head": "well_id,easting,northing,head (m)\n" + ROWS,
    "full-width brackets": "well,x,y,head\uff08m\uff09\n" + ROWS,
    "unit suffixes": "Station,UTM_E,UTM_N,head_m_asl\n" + ROWS,
    "gis": "SITE_NO,POINT_X,POINT_Y,Groundwater elevation\n" + ROWS,
    "concentration": "id,x_m,y_m,conc_mg_l\n" + ROWS,
    "row of units": "well,x,y,value\n-,m,m,m a.s.l.\n" + ROWS,
    "bracketed units": "well,x,y,value\n,[m],[m],[m]\n" + ROWS,
    "only the value's unit": "well,x,y,value\n,,,m\n" + ROWS,
    "comments": '# name, x, y\n# by us, "in May\nwell,x,y,value\n# north, then south, by x, y, z\n' + ROWS + "# end\n",
    "commented header": "# id x y value\n" + ROWS.replace(",", " "),
    "rdb": "# note\n" * 150 + ("site_no,x,y,sl_lev_va\n15s,12n,12n,8s\n" + ROWS).replace(",", "\t"),
    "name before id": "id,name,x,y,value\n1,007,150,250,10.5\n2,012,300,450,11.25\n",
    "value before head": "name,x,y,value,head,lat,lon\n007,150,250,10.5,1,44,8\n012,300,450,11.25,2,44,8\n",
    "clock times": "name,x,y,value,time,cost\n007,150,250,10.5,08:30,\n012,300,450,11.25,2006-10-26,\n",
    "two times": "name,x,y,value,time (UTC),time (local)\n" + ROWS,
    "elevations with gaps": "name,x,y,value,z\n007,150,250,10.5,\n012,300,450,11.25,3\n",
}


@pytest.mark.parametrize("form", PUBLISHED)
def test_every_form_gives_the_clean_result(tmp_path, form):
    taken = read(tmp_path, PUBLISHED[form], measured=True)
    assert (taken.names, taken.points.tolist()) == (("007", "012"), [[150, 250], [300, 450]])
    assert (taken.values.tolist(), taken.warnings) == ([10.5, 11.25], ())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# wells\nsite\tlat\tlon\n8s\t12s\t12s\nA\t44.1\t8.5\n", "row 2.*Latitude and longitude must first be proj"),
        ("dec_lat_va,dec_long_va,value\n44,8,1\n", "must first be projected"),
        ("x,y,depth_to_water\n1,2,3\n", "not a head.*files.columns.value"),
        ("x,y,water level (ft bgs)\n1,2,3\n", "not a head"),
        ("x,y,head,concentration\n1,2,3,4\n", "two columns give value.*files.columns.value"),
        ("x (m),y (km),value\n1,2,3\n", "x is in m but y in km"),
        ("x,y,value\nft,m,m\n1,2,3\n", "x is in ft but y in m"),
        ("x,y,value (m),noise (%)\n1,2,3,4\n", "noise is in %"),
        ("x,y,value (m),noise (kPa)\n1,2,3,4\n", "noise is in kpa but value in m"),
        ("x,y,value,unit\n1,2,3,m\n1,2,9,feet\n", "row 3: the unit is ft, but m in row 2"),
        ("x,y,value\n1,2,10\n1,3,-9999\n1,4,1e30\n", "row 3: value is -9999.*row 4: value is 1e\\+30.*files.missing"),
        ("x,y,value\n1,2,10\n-9999,-9999,11\n", "row 3: x is -9999"),
        (
            "x,y,value,noise\n,2,3,1\n1,2,3,0\n1,2,<5,1\n",
            "row 2: x is missing; row 3: noise is 0.*row 4: value is '<5'",
        ),
        ("x,y,value\n" + "1,2,\n" * 500, "row 11: value is missing; and 490 more"),
        ('x,y,value,note\n1,2,3,"open\n4,5,6,b\n', "holds whole rows"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(DinoedError, match=message) as caught:
        read(tmp_path, content, measured=True)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("header", "noise"),
    [("value (m),noise (cm)", 0.05), ("head_ft,noise_in", 5 / 12), ("conc [mg/L],std [µg/L]", 0.005)],
)
def test_noise_is_converted_to_the_unit_of_the_values(tmp_path, header, noise):
    taken = read(tmp_path, f"x,y,{header}\n1,2,3,5\n", measured=True)
    assert (taken.values[0], taken.noise[0]) == (3, pytest.approx(noise))


@pytest.mark.parametrize(
    ("header", "warning"),
    [
        ("x,y,value,noise (cm)", "noise is in cm and is not converted"),
        ("x (m),y (m),head (ft),note", "value is in ft but x and y are in m"),
        ("x,y,water level,note", "is read as a head"),
        ("x,y,value (m below ground),note", "seem to be depths"),
    ],
)
def test_doubts_are_warnings(tmp_path, header, warning):
    (given,) = read(tmp_path, f"{header}\n1,2,3,5\n", measured=True).warnings
    assert warning in given


@pytest.mark.parametrize(
    ("names", "setting", "kept", "warning"),
    [
        ("P1 #P2 P3", None, "P1 P3", "row 3: skipped"),
        ("1 #2 3", None, "1 3", "row 3: skipped"),
        ("P1 #2 P3", None, "P1 #2 P3", "row 3: kept"),
        ("#1 #2 #3", None, "#1 #2 #3", "row 2, row 3, row 4: kept"),
        ("P1 #P2 P3", "keep", "P1 #P2 P3", None),
        ("P1 #2 P3", "skip", "P1 P3", None),
    ],
)
def test_rows_that_start_with_a_hash(tmp_path, names, setting, kept, warning):
    rows = "".join(f"{name},{at},5\n" for at, name in enumerate(names.split()))
    sensors = read(tmp_path, "name,x,y\n" + rows, commented=setting)
    assert sensors.names == tuple(kept.split())
    assert [warning in given for given in sensors.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("content", ["x,y\n1,2\n#3,4\n", "x y\n1 2\n# 3 4\n", "id x y\nA 1 2\n# B 3 4\n"])
def test_a_commented_point_is_skipped_aloud(tmp_path, content):
    sensors = read(tmp_path, content)
    assert sensors.points.tolist() == [[1, 2]]
    assert "row 3: skipped" in sensors.warnings[0]


def test_missing_values_can_be_skipped(tmp_path):
    taken = read(tmp_path, "x,y,value\n1,2,10\n1,3,-9999\n1,4,dry\n1,5,\n1,6,12\n", measured=True, missing="skip")
    assert taken.values.tolist() == [10, 12]
    assert "row 3, row 4, row 5" in taken.warnings[0]


def test_a_marker_among_its_like_is_a_value(tmp_path):
    assert read(tmp_path, "x,y,value\n1,2,-999\n1,3,-1020\n", measured=True).values.tolist() == [-999, -1020]


def test_costs_with_a_currency(tmp_path):
    assert read(tmp_path, 'x,y,cost\n1,2,$10000\n1,3,"$12,500"\n1,4,80.5 USD\n').cost.tolist() == [10000, 12500, 80.5]
    assert read(tmp_path, "x;y;cost\n1,5;2;1.200,50 €\n").cost.tolist() == [1200.5]
    with pytest.raises(DinoedError, match="one currency"):
        read(tmp_path, "x,y,cost\n1,2,$1\n1,3,€1\n")


def test_any_column_can_be_mapped_from_the_command_line(tmp_path):
    overrides = ["x=E [m]", "y=N [m]", "value=Level, corrected (m)", "name=Ref #", "noise=none"]
    config = compose_job("infer", [as_text(f"files.columns.{each}", False) for each in overrides]).config
    assert hash(pickle.loads(pickle.dumps(config.recipe))) == hash(config.recipe)
    (tmp_path / "levels.csv").write_text("name;Ref #;E [m];N [m];value;Level, corrected (m);std\nA;07;1;2;3;4;0\n")
    taken = read_sensors(tmp_path / "levels.csv", config.files, measured=True)
    assert (taken.names, taken.points.tolist(), taken.values.tolist(), taken.noise) == (("07",), [[1, 2]], [4], None)


def test_a_mapping_that_fits_nothing_is_not_silent(tmp_path):
    assert "files.columns.cost=prize" in read(tmp_path, "x,y,price\n1,2,3\n", columns={"cost": "prize"}).warnings[0]
    with pytest.raises(DinoedError, match="projected"):
        read(tmp_path, "lon,lat\n8,44\n", columns={"x": "lon", "y": "lat"})


def test_names_in_a_list_stay_text():
    override = as_text("design.installed=[1.10, 1_2,007,3,Well #1,'a, b',P1:head,true]", False)
    expected = ["1.10", "1_2", "007", 3, "Well #1", "a, b", "P1:head", "true"]
    assert OverridesParser.create().parse_override(override).value() == expected


def test_times_and_quantities(tmp_path):
    taken = read(tmp_path, "x,y,time (s),quantity,value\n1,2,30,Head,3\n1,2,60.5,concentration,4\n", measured=True)
    assert (taken.times.tolist(), taken.quantities) == ([30, 60.5], ("head", "concentration"))
    taken = read(tmp_path, "x,y,concentration\n1,2,3\n", measured=True)
    assert (taken.quantities, taken.value_quantity) == (None, "concentration")


def test_an_id_that_repeats_gets_its_row(tmp_path):
    assert read(tmp_path, "station,id,x,y\nA,1,1,2\nA,2,3,4\n").names == ("1", "2")
    sensors = read(tmp_path, "id,x,y\n1,1,2\n1,3,4\n2,5,6\n")
    assert sensors.names == ("1 (row 2)", "1 (row 3)", "2")
    with pytest.raises(DinoedError, match="several candidates are called 1"):
        sensors.resolve([1], "design.forbidden")


def test_ids_in_a_workbook_keep_their_zeros_and_digits(tmp_path):
    book = openpyxl.Workbook()
    for row in (["site_no", "x", "y"], [7, 1, 2], [432101114151601, 3, 4]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(tmp_path / "wells.xlsx")
    assert read_sensors(tmp_path / "wells.xlsx", FileSettings()).names == ("007", "432101114151601")


def test_a_written_design_reads_back(tmp_path):
    rows = [[4, "=A1", 1.5, 2.5, 0.1, "new"], [0, "007", 3.5, 4.5, 0.1, "installed"]]
    write_csv(tmp_path / "sensors.csv", ["sensor", "name", "x", "y", "noise", "status"], rows)
    assert read_sensors(tmp_path / "sensors.csv", FileSettings()).names == ("=A1", "007")


@pytest.mark.skipif(not FIELD_DATA.exists(), reason="needs ../shared")
@pytest.mark.parametrize(
    ("file", "columns"),
    [
        ("wood-river/heads-2006-10.csv", (1, 2, 4)),
        ("lauswiesen/pumping-B3.csv", (1, 2, 4)),
        ("blocks/measurements.csv", (0, 1, 2)),
    ],
)
def test_real_tables(file, columns):
    taken = read_sensors(FIELD_DATA / file, FileSettings(), measured=True)
    expected = np.loadtxt(FIELD_DATA / file, delimiter=",", skiprows=1, usecols=columns)
    np.testing.assert_array_equal(np.column_stack([taken.points, taken.values]), expected)
    assert not taken.warnings
