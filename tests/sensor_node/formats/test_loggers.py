"""Files as real instruments wrote them."""

from datetime import datetime

import pytest

from sensor_node.sources import opening
from tests.support.networks import shared_data
from tests.support.sources import spec_of


@pytest.mark.parametrize(
    ("name", "column", "time", "count", "total", "first"),
    [
        ("hobo_pendant.csv", 3, 2, 1993, 130477.456, "2019-10-10 11:00:00+01:00"),
        ("hobo_u12.csv", 4, 2, 2998, 168678.189, "2013-10-02 06:00:00+01:00"),
        ("campbell_toa5.dat", "AirTC_Avg", "TIMESTAMP", 144, 2438.681, "2015-06-17 00:10:00Z"),
        ("sensor_community.csv", "P1", "timestamp", 578, 1480.19, "2017-09-01 00:02:03Z"),
        ("room.csv", "S1_Sound", ["Date", "Time"], 10129, 1703.47, "2017-12-22 10:49:41Z"),
        ("raspberry_shake_udp.txt", "EHZ", None, 11000, 179074328, "2020-01-30 08:26:50.003Z"),
    ],
)
def test_count_sum_and_first_time(name, column, time, count, total, first):
    readings = [
        row
        for row in opening.replay(spec_of(path=name, column=column, time=time), shared_data("loggers"))
        if row.values
    ]
    assert len(readings) == count
    assert sum(row.values[0] for row in readings) == pytest.approx(total, abs=1e-6)
    assert readings[0].time == datetime.fromisoformat(first).timestamp()
    assert [row.time for row in readings] == sorted(row.time for row in readings)
