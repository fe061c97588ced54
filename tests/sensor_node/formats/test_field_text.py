"""Text as sensors and their tools really write it."""

import json
import re
from datetime import UTC, datetime

import pytest

from sensor_node.formats.values.units import name_and_unit
from tests.support.sources import firsts, replayed, spec_of
from topology.errors import InputError


def unix(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def jsonl(*records):
    return "".join(json.dumps(record) + "\n" for record in records)


def dust(**values):
    return {"age": "3", "data": [{"value_type": name, "value": value} for name, value in values.items()]}


RADIO = jsonl(*({"model": "TH", "id": id, "c": c} for id, c in [(7, 20.1), (93, 3.5), (7, 20.2), (93, 3.4)]))
EXPORT = "entity_id,state\n" + "sensor.a,5.5\nsensor.a,unavailable\nsensor.a,5.6\n" + "sensor.b,70\n" * 3
PROBES = "".join(f"Probe 1: {k}.5\nProbe 2: 7{k}.5\n" for k in range(4))
FEEDS = {"channel": {"field1": "Soil"}, "feeds": [{"at": 60, "field1": "4.5"}, {"at": 120, "field1": "5.5"}]}


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("day,cars\n2023-03-07 08,41\n2023-03-07 09,5\n", {"column": "cars"}, [41, 5]),
        ("day level\n2023-03-07 08,41\n2023-03-08 09,5\n", {"column": "level"}, [8.41, 9.5]),
        ("place,cars\nlane 1,41\nlane 1,5\n", {"column": "cars"}, [41, 5]),
        (RADIO, {"column": "c", "where": {"id": 7}}, [20.1, 20.2]),
        (EXPORT, {"column": "state", "where": {"entity_id": "sensor.a"}}, [5.5, None, 5.6]),
        ("id,x\n7.0,1\n8.0,2\n7.0,3\n", {"column": "x", "where": {"id": "7"}}, [1, 3]),
        ("id,x\ncaf\u00e9,1\ncafe\u0301,2\n", {"column": "x", "where": {"id": "café"}}, [1, 2]),
        ("PM 2.5:3\nPM 10:7\nPM 2.5:4\n", {"column": "PM 2.5"}, [3, 4]),
        ("Temp for probe 0 is: 5\nTemp for probe 1 is: 6\n", {"column": "Temp for probe 1 is"}, [6]),
        ("Jan 5 10:00:00 pi app: temp=21.5\n", {"column": "temp"}, [21.5]),
        ("n,load\n1,0\n2,990 W\n3,0\n4,1 kW\n", {"column": "load"}, [0, 990, 0, 1000]),
        ("id=a t=1\nid=b t=2\nid=a t=3\n", {"column": "t", "where": {"id": "a"}}, [1, 3]),
        ("1,5,6\n" + "2,7,8,9,9\n" * 9 + "1,4,3\n", {"column": 3, "where": {"1": "1"}}, [6, 3]),
        (jsonl(dust(P1="8", T="-2"), dust(T="-2"), dust(T="-1", P1="9")), {"column": "P1"}, [8, None, 9]),
        ("Depth = 3.5 m\nTrue depth = 9.5 m\n\nDepth = 3.6 m\n", {"column": "Depth"}, [3.5, 3.6]),
        ("Current temp: 21.5\nCurrent temp: 22\n", {"column": "temp"}, [21.5, 22]),
        (PROBES, {"column": "Probe 2"}, [70.5, 71.5, 72.5, 73.5]),
        (
            "RH: 50%  Dew point: 9.5°C 49.1°F\nRH: 51%  Dew point: 9.7°C 49.5°F\n",
            {"column": "Dew point"},
            [9.5, 9.7],
        ),
        ("p: 990 Pa t: 3\np: 1.01 kPa t: 4\n", {"column": ["p", "t"]}, [990, 1010]),
        ("value,unit\n990,uA\n1.003,mA\n", {"column": "value"}, [990, 1003]),
        (jsonl({"v": 990, "unit": "W"}, {"v": 1.1, "unit": "kW"}), {"column": "v"}, [990, 1100]),
        ("load\n1.2 kW\n900 W\n", {"column": "load"}, [1.2, 0.9]),
        ("n,load\n1,1.2 kW\n2,900 W\n3,3 kV\n", {"column": "load", "unit": "W"}, [1200, 900, None]),
        (json.dumps(FEEDS), {"column": "field1", "time": "at"}, [4.5, 5.5]),
        (json.dumps(FEEDS, indent=2), {"column": "feeds.field1"}, [4.5, 5.5]),
        ("[[60, 4.5], [120, 5.5]]", {"column": 2, "time": 1}, [4.5, 5.5]),
        (json.dumps([[60, 4.5], [120, 5.5]], indent=1), {"column": 2}, [4.5, 5.5]),
        ('{"data": {"values": [[60, "4.5"], [120, "5.5"]]}}', {"column": 2}, [4.5, 5.5]),
        ('{"r": [{"columns": ["t", "x"], "values": [[1, 4.5], [2, 5.5]]}]}', {"column": "x"}, [4.5, 5.5]),
        (
            '{"hourly": {"t": [60, 120], "x": [4.5, 5.5]}}',
            {"column": "hourly.x", "time": "hourly.t"},
            [4.5, 5.5],
        ),
        ('[[{"id": "a", "x": 1}], [{"id": "b", "x": 2}]]', {"column": "x", "where": {"id": "b"}}, [2]),
        ('a/1 {"s":{"t":4.5}}\na/2 {"s":{"t":9}}\n', {"column": "s.t", "where": {"topic": "a/1"}}, [4.5]),
        ("AA,LVL3.5\nAA,BAT2.9\nAA,LVL3.6\n", {"pattern": r"LVL(?P<level>[\d.]+)"}, [3.5, 3.6]),
        ("a<1>\nb<2>\n", {"pattern": r"(?P<id>\w)<(?P<x>\d)", "where": {"id": "b"}}, [2]),
    ],
)
def test_the_right_values(tmp_path, caplog, text, settings, expected):
    assert firsts(replayed(tmp_path, text, **settings)) == expected
    assert "mixes" not in caplog.text


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("t,x\n2023-03-07 08,1\n", {"time": "t"}, ["2023-03-07 08:00"]),
        ("d,h,x\n2023-03-07,8,1\n", {"time": ["d", "h"]}, ["2023-03-07 08:00"]),
        ("t,x\n2021/08/03T01:02:03z,1\n", {"time": "t"}, ["2021-08-03 01:02:03"]),
        (
            "t,tz_cd,x\n2022-11-06 01:30,PDT,1\n2022-11-06 01:30,PST,1\n",
            {"time": "t"},
            ["2022-11-06 08:30", "2022-11-06 09:30"],
        ),
        ("t,timezone,x\n2022-07-01 12:00,Europe/Paris,1\n", {"time": "t"}, ["2022-07-01 10:00"]),
        ("t,utc_offset,x\n2022-07-01 12:00,+05:30,1\n", {"time": "t"}, ["2022-07-01 06:30"]),
        ("t,utc_offset,x\n2022-07-01 12:00,2.5,1\n", {"time": "t"}, ["2022-07-01 09:30"]),
        ("t,utc_offset,x\n2022-07-01 12:00,-18000,1\n", {"time": "t"}, ["2022-07-01 17:00"]),
        ("t,zone,x\n2022-07-01 12:00,HALL,1\n", {"time": "t"}, ["2022-07-01 12:00"]),
        (
            "#YY  MM DD hh mm x\n#yr  mo dy hr mn m\n2021 04 05 06 10 1\n",
            {"time": ["#YY", "MM", "DD", "hh", "mm"]},
            ["2021-04-05 06:10"],
        ),
        (
            "y,d,c,x\n2021,60,2350,1\n2021,60,2400,1\n2021,61,10,1\n2021,61,110,1\n",
            {"time": ["y", "d", "c"], "time_format": "%Y %j %H%M"},
            ["2021-03-01 23:50", "2021-03-02 00:00", "2021-03-02 00:10", "2021-03-02 01:10"],
        ),
        ("t,x\n07h 01+02+21 CET,1\n", {"time": "t", "time_format": "%Hh %d+%m+%y %Z"}, ["2021-02-01 06:00"]),
    ],
)
def test_the_right_times(tmp_path, text, settings, expected):
    assert [time for time, _ in replayed(tmp_path, text, column="x", **settings)] == list(map(unix, expected))


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (RADIO, {"column": "c"}, '"where": {"id": "7"}'),
        (EXPORT, {"column": "state"}, "--where entity_id=sensor.a"),
        ("id,x\nhall,1\nHall,2\n", {"column": "x", "where": {"id": "hall"}}, 'not quite "hall"'),
        ("sensor,x\n" + "1,5\n2,5\n" * 5, {"column": "x"}, '"where": {"sensor": "1"}'),
        (PROBES, {}, '"where": {"2": "1:"}'),
        ("what,x\n" + "soil,3\nair,20\n" * 5, {"column": "x"}, '"where": {"what": "soil"}'),
        ("In temp: 20\nOut temp: 3\n" * 5, {"column": "temp"}, '"where": {"label": "In temp"}'),
        ("x\n99.00\n1.2\n99.00\n1.4\n", {}, "value 99, which looks like a code"),
        ("x\n" + "19.5\n19.7\n" * 2000 + "-127\n19.6\n", {}, 'set "valid"'),
        ("x\n" + "".join(f"{k * 7 % 31}\n" * 3 for k in range(40)), {}, 'Set "repeats": 3'),
    ],
)
def test_a_warning_names_the_setting_once(tmp_path, caplog, text, settings, words):
    replayed(tmp_path, text, **settings)
    assert caplog.text.count(words) == 1


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("id,x\n" + "".join(f"{k},{k % 7}\n" for k in range(50)), {}),
        ("status,x\n" + ("ok,1\n" * 6 + "high,9\n" * 2) * 20, {}),
        ("room,x\n" + "20,1\n20,2\n21,1\n22,3\n21,2\n" * 9, {}),
        ("probe,x\n" + "20.5,1\n20.6,9\n" * 9, {}),
        ("x\n97\n98.5\n99\n96\n", {}),
        ("x\n-127\n20\n21\n", {"valid": [-55, 125]}),
        ("x\n" + "".join(f"{k % 5}\n" * (1 + k * k % 7) for k in range(90)), {}),
    ],
)
def test_ordinary_rows_get_no_advice(tmp_path, caplog, text, settings):
    assert replayed(tmp_path, text, column="x", **settings)
    assert not re.search('"where"|"valid"|"repeats"', caplog.text)


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (RADIO, {"column": "c", "where": {"id": "9"}}, 'no row where "id" is "9". Did you mean "93"?'),
        (EXPORT, {"column": "state", "where": {"entity": "a"}}, 'Did you mean "entity_id"?'),
        ("a\nb\n", {"pattern": "(?P<x>c)"}, 'no line that the "pattern" matches'),
        ("2023-03-07 08,41\n2023-03-07 09,5\n", {"column": 2}, 'Set "delimiter"'),
        ("t,tz,x\n2022-07-01 12:00,CST,1\n", {"column": "x", "time": "t"}, 'Set "timezone"'),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, text, settings, words):
    with pytest.raises(InputError, match=re.escape(words)):
        replayed(tmp_path, text, **settings)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"pattern": "(a"}, "not a regular expression"),
        ({"pattern": "a"}, "needs a group"),
        ({"pattern": "((a{9999}){9999}){9999}"}, "the limit"),
        ({"time": 1, "time_format": "%Q"}, "as for strptime"),
        ({"time_format": "%Y"}, 'no "time"'),
    ],
)
def test_a_wrong_setting_is_refused_before_reading(settings, words):
    with pytest.raises(InputError, match=words):
        spec_of(path="x", **settings)


def test_a_pattern_that_would_take_for_ever_costs_a_line_or_is_refused(tmp_path, caplog):
    pattern, trap = r"^(?:a|aa|a?a)+(?P<x>\d)$", "a" * 90 + "1!\n"
    assert firsts(replayed(tmp_path, f"a1\n{trap}a2\n", pattern=pattern)) == [1, None, 2]
    assert "takes too long" in caplog.text
    with pytest.raises(InputError, match="takes too long, up to line"):
        replayed(tmp_path, "a1\n" + trap * 500, pattern=pattern)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("Temp (°C)", ("Temp", "°C")),
        ("level [m]", ("level", "m")),
        ("Temp, °F (S/N: 12)", ("Temp", "°F")),
        ("power_kW", ("power", "kW")),
        ("Probe A", ("Probe A", "")),
        ("Probe (2)", ("Probe (2)", "")),
    ],
)
def test_a_header_is_a_name_and_a_unit(header, expected):
    assert name_and_unit(header) == expected
