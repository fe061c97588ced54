"""An ordinary file gives the same readings as a clean one, and an unclear one gets a message."""

import bz2
import gzip
import logging
import lzma
import re

import pytest

from sensor_node.sources import opening
from tests.support.sources import firsts, replayed, spec_of
from topology.errors import InputError

CLEAN = "time,site,temp\n2024-03-13 10:00:00,Süd,21.5\n2024-03-13 10:00:05,Süd,-3.25\n2024-03-13 10:00:10,Süd,1234.5\n"
HEADER, BODY = CLEAN.split("\n", 1)
READINGS = [(1710324000, (21.5,)), (1710324005, (-3.25,)), (1710324010, (1234.5,))]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234"),
    "thousands spaces": EUROPEAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "all quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "typographic minus": CLEAN.replace(",-", ",−"),
    "units on values": re.sub(r"5\n", "5 °C\n", CLEAN),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "shift-jis": CLEAN.replace("Süd", "南").encode("shift_jis"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "title": "Cellar temp, March 2024\n\n" + CLEAN,
    "notes as wide as the rows": "Serial,1234,\nExported,2024-03-14 09:00,\nInterval,5,s\n" + CLEAN,
    "many notes": "".join(f"Setting {n},{n}\n" for n in range(300)) + CLEAN,
    "units": f"{HEADER}\nUTC,,°C\n{BODY}",
    "dashes for units": f"{HEADER}\n,,-\n{BODY}",
    "groups": "When,Where,What\n" + CLEAN,
    "sep line": "sep=;\n" + EUROPEAN,
    "comments": "# one\n" + CLEAN.replace("21.5\n", "21.5\n#2024-03-13 10:00:02,Süd,99\n"),
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,\n"),
    "totals": CLEAN + "Total,,1252.75\n",
    "header again": CLEAN.replace("21.5\n", f"21.5\n{HEADER}\n"),
    "names in capitals": f" TIME , Site, Temp \n{BODY}",
    "names with units": f'Time (UTC),site,"Temp, °C"\n{BODY}',
    "line break in a name": f'time,site,"temp\n(°C)"\n{BODY}',
    "line break in a cell": CLEAN.replace("Süd", '"one\n2,3,4\ntwo"', 1),
    "stray quote": CLEAN.replace("Süd", '3" pipe', 1),
    "separator at the end": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "a note on one row": CLEAN.replace("21.5", "21.5,door open"),
}


@pytest.mark.parametrize("columns", [("temp", "time"), (3, 1)], ids=["named", "numbered"])
@pytest.mark.parametrize("name", SAVED)
def test_an_ordinary_file_reads_as_the_clean_one(tmp_path, name, columns):
    assert replayed(tmp_path, SAVED[name], column=columns[0], time=columns[1]) == READINGS


@pytest.mark.parametrize(
    ("content", "column", "expected"),
    [
        ("1\n\n2.5\n-3e2", None, [1, 2.5, -300]),
        ("level\n1\n2\n", None, [1, 2]),
        ('level\nnan\n1\n""\nNA\n1_0\n2\n', "level", [None, 1, None, None, None, 2]),
        ("level\nNA\n1\n2\n", "level", [None, 1, 2]),
        ('""\n1\n2\n', None, [None, 1, 2]),
        ("level\n21,5\n22,25\n", None, [21.5, 22.25]),
        ("21,5\n22\n22,25\n", None, [21.5, 22, 22.25]),
        ("1,20\n2,21\n", 2, [20, 21]),
        ("1,200\n2,210\n", 1, [1, 2]),
        ("1,5 2,5\n3,5 4,5\n", 1, [1.5, 3.5]),
        ("a;b\n19,865;59,728\n19,817;59,781\n", "a", [19.865, 19.817]),
        ("a;b\n19.865;59.728\n19.817;59.781\n", "a", [19.865, 19.817]),
        ("a;b\n1.234;0,5\n987;0,25\n", "a", [1234, 987]),
        ("a\tb\n" + "1,234\t1\n" * 2000 + "1,5\t1\n", "a", [1.234] * 2000 + [1.5]),
        ("2024-03-13 10:00,21.5\n2024-03-13 10:01,22\n", None, [21.5, 22]),
        ("   t     x\n   1   0.5\n  10  10.5\n", "x", [0.5, 10.5]),
        ("n x\n1\t0.5\n2\t1.5\n", "x", [0.5, 1.5]),
        ("n\t\tx\n1\t0.5\n2\t1.5\n", "x", [0.5, 1.5]),
        ("time x\n2024-03-13 10:00:00 0.5\n2024-03-13 10:00:01 1.5\n", "x", [0.5, 1.5]),
        ("Time (s) Level (m)\n1 0.5\n2 1.5\n", "level", [0.5, 1.5]),
        ("Row no  Water level\n1  0.5\n2  1.5\n", "water level", [0.5, 1.5]),
        ("#YY MM WSPD\n#yr mo m/s\n2024 03 5.0\n2024 03 MM\n2024 03 6.0\n", "WSPD", [5, None, 6]),
        ("# gauge\nagency\tsite\tflow\n5s\t15s\t14n\nUSGS\t0164\t310\nUSGS\t0164\t320\n", "flow", [310, 320]),
        ("Serial,77\nsite,x\nnorth,1\nsouth,2\n", "x", [1, 2]),
        ("Serial,77\nsite,x\nnorth,1\nsouth,2\n", 2, [1, 2]),
        ("site,x\nnorth,\nsouth,2\nwest,3\nAverage,2.5\n", "x", [None, 2, 3, None]),
        ("Date Time x\n1/2/2024 10:00:00 AM 1\n1/2/2024 01:00:00 PM 2\n", "x", [1, 2]),
        ("n,x\n1,5\n2,6\nGesamt,11\n", "x", [5, 6, None]),
        ("a,b\n,1\n2,3\n4,5\n", "b", [1, 3, 5]),
        ("a,b\nERR,1\n2,3\n4,5\n", "b", [1, 3, 5]),
        (",0,1\n0,5.5,6.5\n1,7.5,8.5\n", 2, [5.5, 7.5]),
        ("time,7,8\n1,5.5,6.5\n2,7.5,8.5\n", "7", [5.5, 7.5]),
        ("a,b\n1,2\n3,4\nb,a\n5,6\n", "a", [1, 3, 6]),
        ("a,b,c\n1,2,3\n5,6\n7,8,9,10\n1,2,3\n4,5,6\n", "b", [2, None, None, 2, 5]),
        ("a,b\n1,2\n3,4\n5,6\0\0\0\0007\n", "b", [2, 4, None]),
        ('a,b\n"1",2\n"3\n"5",6\n"7",8\n', "b", [2, None, 6, 8]),
        ("door\ntrue\nOFF\n", "door", [1, 0]),
        ("n;v\n1;5 mV\n2;5 V\n3;6 mV\n4;5 mA\n", "v", [5, 5000, 6, None]),
        ("id,x\n" + "a1,1\n12,2\n" * 9, "x", [1, 2] * 9),
        ("id,x\n" + "a1,1\n12,2\n" * 2, "x", [1, 2] * 2),
        ("a1,1\n12,2\n" * 9, 2, [1, 2] * 9),
        ("north,1\nnorth,offline\nnorth,2\n", 2, [1, None, 2]),
        ("Export 2024\nlevel\n21,5\n22,5\n", "level", [21.5, 22.5]),
        ("Station,North\nSerial,77\nt,x\n1,5\n2,6\n", 2, [5, 6]),
        (
            "Humidity: 45.00%  Temperature: 21.50°C\nHumidity: 46.00%  Temperature: 22.00°C\n",
            "temperature",
            [21.5, 22],
        ),
        ("x:1,y:2\nx:3,y:4\n", "y", [2, 4]),
        ("x: 5\nt,x\n1,2\n", "x", [2]),
        (
            '{"a": {"b": 1}}\n{"a": {}}\n{"a": {"b": "2.5"}}\n{"a": {"b": null}}\n{"a"\n',
            "a.b",
            [1, None, 2.5, None, None],
        ),
        ('{"pm2.5": 3, "v": [4, 5]}\n', "PM2.5", [3]),
        ('{"pm2.5": 3, "v": [4, 5]}\n', "v.1", [5]),
        ('{"a": 1, "b": nan,}\n', "a", [1]),
        ('{"value": 7}\n', None, [7]),
        ("[1, 2]\n[3, 4]\n", 2, [2, 4]),
        ('[{"a": 1}, {"a": 2}]', "a", [1, 2]),
        ('[\n  {\n    "a": {\n "b": 1\n    }\n  },\n  {\n    "a": {"b": 2}\n  }\n]\n', "a.b", [1, 2]),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_other_layouts(tmp_path, content, column, expected):
    assert firsts(replayed(tmp_path, content, column=column)) == expected


@pytest.mark.parametrize(
    ("content", "column", "words"),
    [
        (CLEAN, "tempp", 'no column "tempp". Did you mean "temp"?'),
        (CLEAN, 4, "no column 4: its rows have 3"),
        (CLEAN, "site", 'no usable value in column "site"; line 2: "Süd" is not a finite number'),
        ("a,b\n1,2\n", None, '"column" must say which to read. The choices are "a", "b"'),
        ("1,2\n3,4\n", "a", "has no header"),
        ("21,5\n22,5\n", None, 'Set "decimal"'),
        ('a,b\n"1,234",1\n"2,345",2\n', "a", 'Set "decimal"'),
        ("a;b\n" + "1.234;1\n" * 2000 + "1,5;1\n", "a", 'Set "decimal"'),
        ("t,x\n1,21,5\n2,22,5\n", "x", "2 names on line 1 but 3 columns"),
        ("x (°C),x (°F)\n1,2\n", "x", "Give its number instead: 1, 2"),
        ('{"env": {"temp": 1}}\n', "env.tmp", 'Did you mean "env.temp"?'),
        ('{"a": 1, "b": 2}\n', None, '"column" must say'),
        ("{'EHZ', 1.0, 1}\n{'EHZ', 1.01, 1}\n", "EHX", 'Did you mean "EHZ"?'),
        ("Темп,b\n1,2\n".encode("cp1251"), "Темп", 'set "encoding"'),
        ("nan\n" * 5000, None, "no usable value"),
        ("", None, "is empty"),
        ("a,b\n", "a", "no rows"),
        (b"PK\x03\x04\x14\x00", "a", "Save the sheet as CSV"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "a", "Save the sheet as CSV"),
        (bytes(range(256)) * 4, "a", "is not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "temp", "cannot be read to its end"),
        ("1\n" + "9" * (1 << 21), None, "line 2, is longer than 1,048,576 characters"),
        ("1," * 10_001 + "\n", 1, "more than 10,000 columns"),
        ('{"a":' * 5000 + "1" + "}" * 5000, "a", "nested more than 64 deep"),
        ('{"a":' * 65 + "1" + "}" * 65, "a", "nested more than 64 deep"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_an_unclear_file_is_refused_with_the_cause(tmp_path, content, column, words):
    with pytest.raises(InputError, match="data.csv.*" + re.escape(words)):
        replayed(tmp_path, content, column=column)


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        ("21,5\n22,5\n", {"decimal": ","}, [21.5, 22.5]),
        ('a,b\n"1,234",1\n', {"column": "a", "decimal": "."}, [1234]),
        ("Темп,b\n1,2\n".encode("cp1251"), {"column": "Темп", "encoding": "cp1251"}, [1]),
        ("1:2\n3:4\n", {"column": 2, "delimiter": ":"}, [2, 4]),
    ],
)
def test_the_setting_that_a_message_names_settles_it(tmp_path, content, settings, expected):
    assert firsts(replayed(tmp_path, content, **settings)) == expected


def test_valid_applies_after_scaling_and_only_the_first_skip_is_logged(tmp_path, caplog):
    content = "title\r\n\r\na,b\r\n10,1\r\n-9999,1\r\ninf,1\r\n20,\r\n30,2\r\n"
    with caplog.at_level(logging.WARNING):
        readings = replayed(tmp_path, content, column=["a", "b"], scale=[0.5, 2], offset=1, valid=[0, 16])
    assert [values for _, values in readings] == [(6, 3), None, None, None, (16, 5)]
    (message,) = caplog.messages
    assert "data.csv, line 5: -4998.5 is outside the valid range" in message


def test_a_useless_column_is_refused_before_the_first_reading(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n" + "1,\n" * 50_000)
    with pytest.raises(InputError, match="no usable value"):
        next(opening.replay(spec_of(path="a.csv", column="b"), tmp_path))


def test_a_column_that_starts_late_keeps_its_rounds(tmp_path):
    assert firsts(replayed(tmp_path, "a,b\n" + "1,\n" * 5000 + "1,2\n", column="b")) == [None] * 5000 + [2]


def test_what_cannot_be_replayed(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv does not exist"):
        next(opening.replay(spec_of(path="absent.csv"), tmp_path))
    with pytest.raises(InputError, match="have 3 channels, but the source gives 2"):
        opening.replay(spec_of(path="a.csv", column=[1, 2]), tmp_path, channels=3)
    with pytest.raises(InputError, match="cannot be replayed"):
        opening.replay(spec_of(type="poll", path="a"), tmp_path)
