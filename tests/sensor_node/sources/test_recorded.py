"""Recordings: in several files, in a workbook, side by side, and by a clock that is wrong."""

import zipfile
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pytest

from sensor_node.sources import opening
from sensor_node.sources.recorded import files, shared_file
from sensor_node.sources.recorded.window import Window, moment, zone_of
from tests.support.sources import firsts, replayed, spec_of
from topology.errors import InputError

T = 1_700_000_000


def from_files(folder, contents, **settings):
    for name, text in contents.items():
        (folder / name).write_text("t,x\n" + text)
    return firsts(opening.replay(spec_of(path="log*.csv", column="x", **settings), folder))


def test_a_table_beyond_the_lines_that_are_searched_is_not_said_to_be_absent(tmp_path):
    (tmp_path / "log.csv").write_text("some notes about the logger\n" * 50_000 + f"t,x\n{T},1\n")
    with pytest.raises(InputError, match=r"in its first [\d,]+ lines, and the rest was not searched"):
        firsts(opening.replay(spec_of(path="log.csv"), tmp_path))


def test_files_go_by_their_times_or_else_by_their_names(tmp_path):
    contents = {
        "log9.csv": f"{T + 9},2\n",
        "log10.csv": f"{T},1\n",
        "log11.csv": "",
        "log2.csv": f"{T + 20},3\n",
    }
    assert from_files(tmp_path, contents, time="t") == [1, 2, 3]
    assert from_files(tmp_path, contents) == [3, 2, 1]


def test_one_days_file_settles_the_dates_of_the_others(tmp_path):
    contents = {"loga.csv": "01/02/2024 10:00,2\n", "logb.csv": "31/01/2024 10:00,1\n"}
    assert from_files(tmp_path, contents, time="t") == [1, 2]


def test_exports_that_overlap_give_each_row_once(tmp_path, caplog):
    rows = [f"{T + k},{k}\n" for k in range(5)]
    contents = {"log1.csv": "".join(rows[:3]), "log2.csv": "".join(rows[1:])}
    assert from_files(tmp_path, contents, time="t") == [0, 1, 2, 3, 4]
    assert "starts before" in caplog.text


def test_no_file_matches(tmp_path):
    with pytest.raises(InputError, match="No file matches"):
        from_files(tmp_path, {})


@pytest.mark.parametrize(
    ("heading", "cells", "steps", "words"),
    [
        ("millis", [2**32 - 2500, 2**32 - 1500, 2**32 - 500, 700, 1700], [1, 1, 1.2, 1], "wraps"),
        ("millis", [900_000, 901_000, 902_000, 40, 1040], [1, 1, 1, 1], "starts again"),
        ("t", [0, 60, 120, T, T + 60], [60] * 4, "was not set"),
        ("t", [946_684_800, T, T + 60], [60] * 2, "was not set"),
        ("t", [T, T + 60, 5, 65, T + 300, T + 360], [60, 60, 60, 120, 60], "starts again"),
        ("t", [9000, 9001, 9002, 90, 9004, 9005], [1] * 5, "starts again"),
    ],
)
def test_a_clock_is_put_right(tmp_path, caplog, heading, cells, steps, words):
    text = f"{heading},x\n" + "".join(f"{cell},1\n" for cell in cells)
    times = [time for time, _ in replayed(tmp_path, text, column="x", time=heading)]
    assert [b - a for a, b in zip(times, times[1:], strict=False)] == pytest.approx(steps)  # noqa: RUF007
    assert words in caplog.text


def test_a_window_and_its_moments(tmp_path):
    (tmp_path / "a.csv").write_text(
        "t,x\n" + "".join(f"2024-03-0{day}T00:00+02:00,{day}\n" for day in range(1, 6))
    )
    spec = spec_of(path="a.csv", column="x", time="t")
    zone = zone_of(spec, tmp_path)
    assert zone == timezone(timedelta(hours=2))
    window = Window(moment("2024-03-02", zone), moment("2024-03-03T22:00Z", zone))
    assert firsts(opening.replay(spec, tmp_path, window=window)) == [2, 3]
    assert (
        moment("2024-07-01 02:00", ZoneInfo("Europe/Paris")) == datetime(2024, 7, 1, tzinfo=UTC).timestamp()
    )
    for text in ("soon", "01/02/2024", "12:00", "nan"):
        with pytest.raises(InputError, match="not a clear date"):
            moment(text, zone)
    with pytest.raises(InputError, match='"time" column'):
        opening.replay(spec_of(path="a.csv", column="x"), tmp_path, window=window)


@pytest.mark.parametrize("most_held", [48, 1])
def test_sources_side_by_side_give_what_each_would_alone(tmp_path, monkeypatch, most_held):
    monkeypatch.setattr(shared_file, "_MOST_HELD", most_held)
    rows = (f"{T + k},s{k // 2000},{k},{k / 2 if k % 9 else ''}\n" for k in range(4000))
    (tmp_path / "a.csv").write_text("t,id,a,b\n" + "".join(rows))
    choices = [{"column": "a"}, {"column": "b"}, {"column": "b", "where": {"id": "s1"}}]
    specs = [spec_of(path="a.csv", time="t", **choice) for choice in choices]
    alone = [list(opening.replay(spec, tmp_path)) for spec in specs]
    opened, real = [], files.open_file
    monkeypatch.setattr(files, "open_file", lambda path: opened.append(path) or real(path))
    assert [list(each) for each in opening.replay_together(specs, tmp_path)] == alone
    assert len(opened) == (1 if most_held > 1 else 3)


def test_channels_have_names_and_units(tmp_path):
    (tmp_path / "a.csv").write_text("Temp (°C),load\n20,5 kW\n")
    named = opening.channels_of(spec_of(path="a.csv", column=["temp", 2]), tmp_path)
    assert named == [("Temp", "°C"), ("load", "kW")]
    assert opening.channels_of(spec_of(type="stdin", column="level", unit="m"), tmp_path) == [("level", "m")]


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path.read_bytes()


def test_a_workbook(tmp_path):
    day = datetime(2023, 4, 5)
    rows = [
        ["Cellar"],
        [],
        ["t", "x", "note"],
        [day, 1.234],
        [day + timedelta(hours=1), None, 'a "b'],
        [day + timedelta(hours=2), 7],
    ]
    content = workbook(tmp_path / "a.xlsx", about=[["Serial", 12]], data=rows)
    start = day.replace(tzinfo=UTC).timestamp()
    expected = [(start, (1.234,)), (start + 3600, None), (start + 7200, (7,))]
    assert replayed(tmp_path, content, column="x", time="t") == expected
    content = workbook(tmp_path / "a.xlsx", one=[["x"], [1]], two=[["x"], [2]])
    with pytest.raises(InputError, match='"sheet" must name one'):
        replayed(tmp_path, content, column="x")
    assert firsts(replayed(tmp_path, content, column="x", sheet="two")) == [2]


@pytest.mark.parametrize(
    ("part", "megabytes", "words"),
    [
        ("worksheets/a.xml", 257, "256 MB"),
        ("sharedStrings.xml", 17, "16 MB"),
        ("worksheets/a.xml", 3, "a row"),
    ],
)
def test_a_workbook_that_unpacks_to_too_much_is_refused(tmp_path, part, megabytes, words):
    pytest.importorskip("openpyxl")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "")
        with archive.open(f"xl/{part}", "w") as inside:
            for _ in range(megabytes):
                inside.write(b"<c/>" * (1 << 18))
    with pytest.raises(InputError, match=words):
        list(opening.replay(spec_of(path="a.xlsx"), tmp_path))
