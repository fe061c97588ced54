import re
from datetime import datetime

import pytest

from tests.support.sources import replayed
from topology.errors import InputError

NOON = 1706702400  # 2024-01-31 12:00 UTC


def times_of(folder, cells, heading="when", **settings):
    content = f"{heading};x\n" + "".join(f"{cell};1\n" for cell in cells)
    return [time for time, _ in replayed(folder, content, **{"column": "x", "time": 1, **settings})]


def unix(text):
    return datetime.fromisoformat(text + "Z").timestamp()


@pytest.mark.parametrize(
    "cell",
    [
        "2024-01-31T12:00:00Z",
        "2024-01-31 12:00",
        " 2024-01-31T13:00:00.000+01:00",
        "2024-01-31 07:00:00 -0500",
        "2024-01-31 12:00:00 UTC",
        "2024-01-31 13:00:00 CET",
        "2024-01-31 12:00:00,000",
        "2024-01-31_12-00-00",
        "2024/1/31 12:0:0",
        "31.01.2024 12:00",
        "31.01.24, 12.00.00",
        "31/01/2024 12:00",
        "1/31/2024 12:00:00 PM",
        "1/31/24 12:00 p.m.",
        "31-Jan-24 12:00",
        "January 31, 2024 12:00 PM",
        "Wed, 31 Jan 2024 12:00:00 GMT",
        "Wed Jan 31 12:00:00 UTC 2024",
        "12:00:00 31/01/2024",
        "20240131T120000Z",
        "20240131120000",
        "202401311200",
        "2024013112",
        "1706702400",
        "1706702400,0",
        "1706702400000",
        "1706702400000000",
        "1706702400000000000",
    ],
)
def test_spellings(tmp_path, cell):
    assert times_of(tmp_path, [cell]) == [NOON]


@pytest.mark.parametrize(
    ("heading", "cells", "settings", "expected"),
    [
        ("t", ["2024-01-31 13:00"], {"timezone": "Europe/Paris"}, [NOON]),
        ("t", ["2024-01-31 17:30"], {"timezone": "+05:30"}, [NOON]),
        ("t", ["2024-01-31 12:00Z"], {"timezone": "Europe/Paris"}, [NOON]),
        ("t", ["2024-01-31 06:00 CST"], {"timezone": "America/Chicago"}, [NOON]),
        ("Time, GMT-07:00", ["2024-01-31 05:00"], {}, [NOON]),
        ("t", ["1/31/2024 12:00 AM", "1/31/2024 24:00"], {}, [NOON - 43200, NOON + 43200]),
        ("t", ["45322.5"], {"time_unit": "excel"}, [NOON]),
        ("t", ["0", "0.5"], {}, [0, 0.5]),
        ("millis", ["0", "500"], {}, [0, 0.5]),
        ("Time (s)", ["45322.5"], {}, [45322.5]),
        ("t", ["23:59:59", "00:00:01"], {}, [86399, 86401]),
        ("t", ["01/02/2024"], {"date_order": "dmy"}, [unix("2024-02-01T00:00")]),
        ("t", ["01/02/2024"], {"date_order": "mdy"}, [unix("2024-01-02T00:00")]),
        ("t", ["01.02.2024"], {}, [unix("2024-02-01T00:00")]),
        ("t", ["02/02/2024"], {}, [unix("2024-02-02T00:00")]),
        ("t", ["24/01/30 12:00", "24/01/31 12:00"], {}, [NOON - 86400, NOON]),
        ("t", ["30/01/24 12:00", "31/01/24 12:00"], {}, [NOON - 86400, NOON]),
    ],
)
def test_what_settles_a_time(tmp_path, heading, cells, settings, expected):
    assert times_of(tmp_path, cells, heading, **settings) == expected


@pytest.mark.parametrize(("last", "first"), [("13/02/2024", "2024-02-01"), ("01/13/2024", "2024-01-02")])
def test_the_end_of_a_long_file_settles_the_date_order(tmp_path, last, first):
    times = times_of(tmp_path, ["01/02/2024 10:00"] * 8000 + [last + " 10:00"])
    assert (len(times), times[0]) == (8001, unix(first + "T10:00"))


@pytest.mark.parametrize(
    ("cells", "settings", "words"),
    [
        (["01/02/2024", "02/02/2024"], {}, 'Set "date_order" to "dmy" or "mdy"'),
        (["01/13/2024"], {"date_order": "dmy"}, 'does not fit the "date_order" dmy'),
        (["45322.5"], {}, 'Set "time_unit"'),
        (["2024-01-31 06:00 CST"], {}, 'Set "timezone"'),
        (["soon", "later"], {}, '"soon" is not a time'),
    ],
)
def test_an_unclear_time_names_its_setting(tmp_path, cells, settings, words):
    with pytest.raises(InputError, match=re.escape(words)):
        times_of(tmp_path, cells, **settings)


@pytest.mark.parametrize(
    "clocks", [["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"], ["01:00", "02:00", "02:00", "03:00"]]
)
def test_the_hour_that_comes_twice_when_summer_time_ends(tmp_path, clocks):
    cells = [f"2023-10-29 {clock}" for clock in clocks]
    times = times_of(tmp_path, cells, timezone="Europe/Paris")
    assert times == [times[0] + step * (times[1] - times[0]) for step in range(len(clocks))]
    assert times_of(tmp_path, cells) == [unix(cell) for cell in cells]


@pytest.mark.parametrize(
    ("row", "columns"),
    [
        ("31/01/2024,12:00:00", 2),
        ("2024-01-31 00:00:00,12:00", 2),
        ("20240131,1200", 2),
        ("2024,1,31,12,0", 5),
    ],
)
def test_a_time_in_several_columns(tmp_path, row, columns):
    readings = replayed(tmp_path, f"{row},7\n", column=columns + 1, time=list(range(1, columns + 1)))
    assert readings == [(NOON, (7,))]


def test_a_row_with_a_damaged_time_is_skipped_in_its_place(tmp_path):
    content = "t,x\n2024-01-31 12:00,1\n2024-01-32 12:00,2\n2024-01-31 12:01,3\n"
    assert replayed(tmp_path, content, column="x", time="t") == [
        (NOON, (1,)),
        (NOON, None),
        (NOON + 60, (3,)),
    ]


def test_a_file_with_its_newest_row_first_is_read_oldest_first(tmp_path):
    content = "t,x\n" + "".join(f"{NOON + 60 * k},{k}\n" for k in reversed(range(3000)))
    assert replayed(tmp_path, content, column="x", time="t") == [(NOON + 60 * k, (k,)) for k in range(3000)]


def test_a_mistyped_year_takes_the_time_before_it_but_gaps_and_steps_back_stay(tmp_path, caplog):
    kept = [0, 60, 86400, 86460, 82920, 82980, 83100, 83040, 83160]
    assert times_of(tmp_path, [NOON + time for time in kept]) == [NOON + time for time in kept]
    assert not caplog.text
    cells = ["2024-01-31 12:00", "2042-01-31 12:01", "2024-01-31 12:02"]
    assert times_of(tmp_path, cells) == [NOON, NOON, NOON + 120]
    assert "is dated 2042-01-31 12:01" in caplog.text
