"""Finding the sensors in data, for `learn` and `new`."""

import pytest

from launcher.data.columns import LayoutOptions
from launcher.data.survey import survey
from launcher.design.new_topology import create
from topology.errors import InputError

WIDE = "#,time,site id,Hall (°C),Roof [%],note\n" + "".join(
    f"{k},2024-03-01 {k:02}:00,7,{20 + k % 3}.5,{50 - k % 4},ok\n" for k in range(12)
)
LONG = "stamp,probe,temp,hum\n" + "".join(
    f"{1_700_000_000 + 60 * (k // 2)},{(12, 3)[k % 2]},{k % 5}.5,{k % 3}\n" for k in range(12)
)


def surveyed(folder, text, **options):
    (folder / "a.csv").write_text(text)
    return survey(folder / "a.csv", LayoutOptions(**options))


def test_each_numeric_column_of_a_wide_table_is_a_sensor(tmp_path):
    found = surveyed(tmp_path, WIDE)
    assert [(each.name, each.units, each.source["time"]) for each in found.sensors] == [
        ("Hall", ("°C",), "time"),
        ("Roof", ("%",), "time"),
    ]
    assert [name for name, _ in found.left_out] == ["#", "site id", "note"]


@pytest.mark.parametrize("node_column", [None, "Probe"])
def test_a_long_tables_columns_are_channels(tmp_path, node_column):
    found = surveyed(tmp_path, LONG, node_column=node_column)
    assert [(each.source["where"], each.channels, each.source["time"]) for each in found.sensors] == [
        ({"probe": name}, ("temp", "hum"), "stamp") for name in ("3", "12")
    ]


def test_a_folder_has_a_file_or_a_subfolder_for_each_sensor(tmp_path):
    (tmp_path / "weir").mkdir()
    for name in ("bridge.csv", "weir/1.csv", "weir/2.csv"):
        (tmp_path / name).write_text("Date;Time;level\n13.03.2024;10:00;1,5\n13.03.2024;11:00;1,7\n")
    (tmp_path / "notes.txt").write_text("Both were cleaned.\n")
    found = survey(tmp_path)
    assert [(each.name, each.source["path"], each.source["time"]) for each in found.sensors] == [
        ("bridge", str(tmp_path / "bridge.csv"), ["Date", "Time"]),
        ("weir", str(tmp_path / "weir/*.csv"), ["Date", "Time"]),
    ]
    assert [name for name, _ in found.left_out] == ["notes.txt"]


def new(folder, text, size="2", **source):
    (folder / "a.csv").write_text(text)
    settings = {"mode": "replay", "source": {"type": "file", "path": "a.csv", **source}}
    return [node.source for node in create("line", size, folder / "net.json", settings, 3, None, 50)[0].nodes]


def test_new_gives_each_node_a_sensor_of_its_own(tmp_path):
    assert [each.column for each in new(tmp_path, WIDE, column="{id}")] == [["Hall (°C)"], ["Roof [%]"]]
    assert [
        each.where for each in new(tmp_path, LONG.replace(",12,", ",b,").replace(",3,", ",a,"), column="temp")
    ] == [
        {"probe": "a"},
        {"probe": "b"},
    ]
    assert [each.column for each in new(tmp_path, "t,2,1\n5,1.5,2.5\n6,1.2,2.1\n", column="{id}")] == [
        ["1"],
        ["2"],
    ]


@pytest.mark.parametrize(
    ("size", "column", "words"),
    [("3", "{id}", "too few sensors"), ("2", "Hal", 'no column "Hal"'), ("2", 2, "no usable value")],
)
def test_new_writes_nothing_that_would_not_run(tmp_path, size, column, words):
    with pytest.raises(InputError, match=words):
        new(tmp_path, WIDE, size, column=column)
    assert not (tmp_path / "net.json").exists()


def test_whole_numbers_under_a_rooms_name_are_readings(tmp_path):
    found = surveyed(tmp_path, "room,yard\n" + "20,1\n20,2\n21,1\n22,3\n21,2\n" * 9)
    assert [each.name for each in found.sensors] == ["room", "yard"]
