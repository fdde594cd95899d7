"""Tables as people save them."""

import numpy as np
import openpyxl
import pytest
from table_support import read

from dinoed import DinoedError
from dinoed.files.tables.cells import FileSettings
from dinoed.files.tables.sensor_files import read_covariance, read_sensors

CLEAN = "name,x,y,cost\nBrünnen,0.25,0.5,1200\nB 2,0.75,0.125,80.5\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "no-break space": CLEAN.replace(" ", "\xa0").encode(),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": GERMAN.replace("1200", "1.200,0").encode(),
    "quoted commas": 'name,x,y,cost\nBrünnen,"0,25","0,5",1200\nB 2,"0,75","0,125","80,5"\n'.encode(),
    "header": " Cost (EUR), Y ,NAME,X [m],note\n1200, 0.5,Brünnen ,0.25,a\n80.5,0.125, B 2,7.5e-1,\n".encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n").encode(),
    "title": f"Wells; surveyed in May, 2024\n\n{GERMAN}".encode(),
}


def assert_clean(sensors):
    assert sensors.names == ("Brünnen", "B 2")
    assert (sensors.points.tolist(), sensors.cost.tolist()) == ([[0.25, 0.5], [0.75, 0.125]], [1200, 80.5])


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_clean_result(tmp_path, form):
    assert_clean(read(tmp_path, SAVED[form]))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title in ("wells", "old"):
        sheet = book.create_sheet(title)
        for row in (
            ["Wells"],
            [],
            ["Name", "X", "Y", "Cost"],
            ["Brünnen", 0.25, "0.5", 1200],
            ["B 2", 0.75, 0.125, 80.5],
        ):
            sheet.append(row)
        book.save(tmp_path / f"{title}.xlsx")
    assert_clean(read_sensors(tmp_path / "wells.xlsx", FileSettings()))
    with pytest.raises(DinoedError, match=r"ambiguous.*files\.sheet"):
        read_sensors(tmp_path / "old.xlsx", FileSettings())
    assert_clean(read_sensors(tmp_path / "old.xlsx", FileSettings(sheet="old")))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,2\n\n3,\n", "row 4: y is missing"),
        ("x,y\n1,nan\n", "row 2: y is 'nan'"),
        ("x,y\n1,2\n1e999,2\n", "row 3: x is '1e999'"),
        ("x;y\n1,234;2\n", "row 2: '1,234' is ambiguous"),
        ("x;y\n1,5;2\n2.5;3\n", "row 3.*different decimal marks"),
        ("x,y\n0,5,0,25\n", "row 2: 4 fields.*ambiguous"),
        ("x,X,y\n1,2,3\n", "row 1: two columns give x"),
        ("x,y,noise\n1,2,0\n", "row 2: noise is 0"),
        ("x,y,cost\n1,2,-1\n", "row 2: cost is -1"),
        ("name,x,y\nA,1,2\nTotal,1,2\n", "row 3: this is a row of totals"),
        ("x,y\n", "no rows"),
        ("1,2\n3,4\n", "no header row"),
        ("", "no header row"),
        (b"PK\x03\x04broken", "xlsx"),
    ],
)
def test_bad_tables_are_refused_by_row(tmp_path, content, message):
    with pytest.raises(DinoedError, match=message):
        read(tmp_path, content)


def test_settings_settle_what_a_file_does_not_say(tmp_path):
    assert [read(tmp_path, "x;y\n1,234;2\n", decimal=mark).points[0, 0] for mark in ("comma", "point")] == [1.234, 1234]
    assert read(tmp_path, "name,x,y\nСкважина,1,2\n".encode("cp1251"), encoding="cp1251").names == ("Скважина",)


def test_measurements_need_values(tmp_path):
    assert read(tmp_path, "x,y,z,Value\n1,2,3,-4\n", measured=True).values.tolist() == [-4]
    with pytest.raises(DinoedError, match="no column 'value'"):
        read(tmp_path, CLEAN, measured=True)


def test_covariance_tables(tmp_path):
    (tmp_path / "noise.csv").write_text("sep=;\nNoise, in m²;\n2;0,5\n0,5;1\n")
    np.testing.assert_array_equal(read_covariance(tmp_path / "noise.csv", FileSettings(), 2), [[2, 0.5], [0.5, 1]])
    with pytest.raises(DinoedError, match="5 × 5"):
        read_covariance(tmp_path / "noise.csv", FileSettings(), 5)
