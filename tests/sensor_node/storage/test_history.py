"""A node's history of its own readings."""

from contextlib import closing

from sensor_node.storage.history import History
from tests.support.processes import printed, until
from topology.spec.top_level import HistoryLimits

DAY, NEW_YEAR = 86400, 1767225600


def keep(folder, rounds, channels=("level",), **limits):
    with closing(History(folder, HistoryLimits(**limits), channels, 1.0)) as history:
        for moment, readings in rounds:
            history.add(moment, readings)
            until(lambda: not history._blocks.full())
    return sorted(folder.iterdir())


def test_it_is_read_back_with_its_times_and_names(tmp_path):
    [file] = keep(tmp_path, [(NEW_YEAR + 1, [(1.5, 2e-9), (-3.0, 4.0)])], ["=a", 'b, "c"'])
    assert file.read_text().startswith('time,\'=a,"b, ""c"""\n')
    rows = printed("read", file, "--column", 2, "--column", 3, "--time", "time")
    assert [(row["time"], row["values"]) for row in rows] == [
        (NEW_YEAR + 0.5, [1.5, 2e-9]),
        (NEW_YEAR + 1, [-3, 4]),
    ]


def test_it_keeps_the_newest_days_even_if_the_clock_leaps(tmp_path):
    files = keep(tmp_path, [(NEW_YEAR + DAY * day, [(day,)]) for day in (0, 1, 2, 3, 9000)], days=3)
    assert [file.read_text().split(",")[-1] for file in files] == ["2\n", "3\n", "9000\n"]


def test_it_stays_within_its_size_and_loses_only_the_oldest(tmp_path):
    files = keep(tmp_path, [(NEW_YEAR + second, [(second,)]) for second in range(5000)], megabytes=0.03)
    assert 20_000 < sum(file.stat().st_size for file in files) <= 30_000
    values = [int(row.split(",")[1]) for file in files for row in file.read_text().splitlines()[1:]]
    assert values == list(range(values[0], 5000))


def test_nothing_is_written_round_by_round_and_a_row_that_was_cut_is_dropped(tmp_path):
    [old] = keep(tmp_path, [(NEW_YEAR, [(21.5,)]), (NEW_YEAR + 1, [(21.5,)])])
    old.write_bytes(old.read_bytes()[:-4])
    with closing(History(tmp_path, HistoryLimits(), ["level"], 1.0)) as history:
        for second in range(1000):
            history.add(NEW_YEAR + 10 + second, [(1.0,)])
        assert history._blocks.empty() and list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "time,level\n2026-01-01T00:00:00.000Z,21.5\n"
