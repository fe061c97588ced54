"""What an observer makes of statuses, and how the terminal shows it."""

import io
import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from launcher.views.live.board import Board
from launcher.views.live.statuses import BadStatus, read_status
from launcher.views.terminal import frame
from tests.support.events import episode, event, status, status_frame
from tests.support.networks import grid, network


def line_board():
    return Board(network(period=1), live=True, expected_at=0)


def states(board, now):
    return [node["state"] for node in board.snapshot(now)["nodes"]]


def screen(board, width=80, height=24):
    console = Console(file=io.StringIO(), width=width, height=height)
    console.print(frame("net.json", board.snapshot(0), width, height))
    return console.file.getvalue()


def test_a_silent_node_is_down_within_five_rounds_and_up_when_heard_again():
    board = line_board()
    board.hear(0, status(1), now=0)
    assert states(board, 2)[:2] == ["quiet", "waiting"]
    assert states(board, 5)[:2] == ["down", "down"]
    board.hear(0, status(1), now=6)
    assert states(board, 6)[0] == "quiet"


def test_a_node_that_cannot_detect_does_not_look_healthy():
    board = line_board()
    for index, changes in enumerate(
        [{"warming_up": True}, {"fault": "stuck"}, {"fault": "stuck", "alarm": True}]
    ):
        board.hear(index, status(index + 1, network_alarm=True, **changes), 0)
    assert states(board, 0)[:3] == ["warming_up", "fault", "alarm"]
    assert "▲ alarm ! fault" in screen(board)


def test_a_stopped_node_is_not_down_and_comes_back():
    board = line_board()
    board.hear(0, status(1, events=[event("stop", 1, 7)]), 0)
    assert states(board, 60)[0] == "stopped"
    board.hear(0, status(1), 61)
    assert states(board, 61)[0] == "quiet"


def test_the_nodes_that_are_heard_say_which_links_are_down():
    board = line_board()
    board.hear(0, status(1, neighbors_up=[2]), 0)
    board.hear(1, status(2, neighbors_up=[1], neighbors_down=[3]), 0)
    assert [link["up"] for link in board.snapshot(0)["links"]] == [True, False, None]


def test_repeated_events_count_once_and_none_is_taken_in_anothers_name():
    board = line_board()
    for _ in range(3):
        board.hear(0, status(1, events=[*episode(1, 2, 6), event("alarm", 2, 3), {"event": 5}]), 0)
    snapshot = board.snapshot(0)
    assert [each["event"] for each in snapshot["events"]] == ["alarm", "clear"]
    assert [(each["alarmed"], each["open"]) for each in snapshot["incidents"]] == [([1], False)]


def test_plots_keep_peaks_and_break_where_nothing_was_heard():
    board = line_board()
    for now, statistic, readings in [(0, 1, [[0, 1]]), (0.1, 40, [[-9, 0]]), (0.2, 2, [[0, 5]]), (30, 2, [])]:
        board.hear(0, status(1, round=int(10 * now), statistic=statistic, readings=readings), now)
    plots = board.plots(0, 30)
    assert plots["levels"][0] == {"name": "1", "x": [-30, None, 0], "y": [10, None, 0.5]}
    assert plots["readings"][0]["y"] == [-9, 5]


@pytest.mark.parametrize(
    ("sent", "complaint"),
    [
        (b"w/\xff", "cannot be read"),
        (b"w/" + b"[" * 100_000, "cannot be read"),
        (status_frame(1, z=float("nan")), "cannot be read"),
        (status_frame(1, threshold=0), "cannot be read"),
        (status_frame(1, alarm="no"), "cannot be read"),
        (status_frame(1, events=[{}] * 1000), "cannot be read"),
        (status_frame(1, version=2), "another version"),
        (status_frame(2), "node 2 answers"),
    ],
    ids=range(8),
)
def test_a_bad_status_is_refused_with_its_cause(sent, complaint):
    with pytest.raises(BadStatus, match=complaint):
        read_status(sent, 1)


ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=4
)
FIELDS = sorted(
    {
        *json.loads(status_frame(1)[2:]),
        *event("alarm", 1, 5),
        "reason",
        "future",
        "change",
        "channels",
        "expected",
        *("latest", "recent", "limits", "largest", "offsets", "clock", "round_age_s"),
    }
)


@given(st.sampled_from(FIELDS), ANYTHING, st.booleans())
def test_whatever_is_accepted_can_be_shown(field, value, in_event):
    changes = {"events": [event("alarm", 1, 5) | {field: value}]} if in_event else {field: value}
    board = line_board()
    try:
        board.hear(
            0, read_status(b"w/" + json.dumps(json.loads(status_frame(1)[2:]) | changes).encode(), 1), 0
        )
    except BadStatus:
        assert not in_event, "a bad event must not cost the status"
    json.dumps([board.snapshot(0), board.plots(0, 0)], allow_nan=False)
    assert screen(board, 120).replace("\n", "").isprintable()


def test_text_from_the_network_stays_text_in_the_terminal():
    board, reason = line_board(), "[bold]x[/] \x1b[2J :smile:"
    board.hear(0, status(1, fault=reason, events=[event("sensor_fault", 1, 2, reason=reason)]), 0)
    assert screen(board, 140).count(r"[bold]x[/] \x1b[2J :smile:") == 3, "the banner, the table and the event"


def test_64_nodes_fit_a_small_terminal_with_the_unwell_in_view():
    board = Board(network(grid(8)), live=True, expected_at=0)
    for node in range(1, 64):
        board.hear(node - 1, status(node, alarm=node < 40, events=episode(node, 2, 6)), 0)
    board.hear(63, status(64, fault="stuck"), 0)
    shown = screen(board).splitlines()
    assert len(shown) <= 24
    assert max(map(len, shown)) <= 80
    assert any(line.startswith("64 ") and "stuck" in line for line in shown)
    assert "and 52 more:  ▲ 28 alarm  ● 24 quiet" in shown


WARM = {"node": 2, "round": 7, "since": 5, "label": "office", "channel": "air", "unit": "°C"}
WARM |= {"direction": "up", "reading": 25.1, "expected": 21.2}


def test_a_changed_sensor_is_told_from_those_it_set_off_and_from_a_node_that_cannot_say():
    board, sensor = (
        line_board(),
        {"channels": [["air", "°C"]], "expected": [21.2], "readings": [[25.1, 25.1]]},
    )
    board.hear(0, status(1, alarm=True, change=None), 0)
    board.hear(1, status(2, network_alarm=True, change=WARM, **sensor), 0)
    board.hear(2, status(3, alarm=True), 0)
    assert states(board, 0)[:3] == ["alarm", "alerted", "alarm"], "as programs have always seen them"
    assert [node["shown"] for node in board.snapshot(0)["nodes"]][:3] == ["alerted", "changed", "alarm"]
    assert "ALARM: office: air is up, 25.1 °C against 21.2 expected, since round 5" in screen(board)
    assert "◆ changed 25.1 °C 0 s 21.2" in " ".join(screen(board).split())


def test_a_change_with_no_alarm_and_one_that_never_went_back_do_not_look_quiet():
    board = line_board()
    board.hear(1, status(2, change=WARM), 0)
    assert "Changed, with no alarm: office" in screen(board)
    board.hear(1, status(2, change=None, events=[event("change_over", 2, 9, reason="relearnt")]), 0)
    assert board.snapshot(0)["cause"] is None
    assert "node 2: the change has lasted so long that it now counts as normal" in screen(board)


def test_events_are_told_by_label_in_the_sites_time_and_labels_and_units_stay_text():
    label, unit, midnight = "[red]loft[/]", "[b]", 1_700_006_400
    nodes = [{"id": 1, "label": label}, {"id": 2}]
    board = Board(network([[1, 2]], nodes=nodes, period=1), live=True, expected_at=0)
    change = {**WARM, "event": "change", "node": 1, "label": label, "unit": unit, "time": midnight + 7}
    sensor = {"channels": [["air", unit]], "readings": [[25.1, 25.1]], "time": midnight + 9}
    board.hear(0, status(1, change=change, events=[change], **sensor), 0)
    assert board.snapshot(0)["events"][0]["when"] == "00:00:07.0Z", "an older node does not give its zone"
    board.hear(0, status(1, change=change, utc_offset=7200, **sensor), 0)
    shown = " ".join(screen(board, 120).split())
    assert f"{label} ◆ changed 25.1 {unit}" in shown
    assert f"02:00:07 {label} air is up, 25.1 {unit} against" in shown


def warm(reading, **more):
    latest = {"round": int(reading * 10), "reading": [reading], "expected": [21.0], "age_s": 0.0}
    sensor = {"channels": [["air", "°C"]], "latest": latest, "largest": {"reading": 29.0, "expected": 21.0}}
    return status(2, **{"alarm": True, "change": WARM} | sensor | more)


def test_the_banner_follows_a_change_and_ends_with_it_though_the_alarm_lingers():
    board, alarm = line_board(), event("alarm", 2, 7, cause=WARM)
    over = event("change_over", 2, 30, label="office", reason="returned")
    for heard, look, text in [
        (
            warm(28.0, events=[alarm]),
            "alarm",
            "ALARM: office: air is up, 28.0 °C against 21.0 expected, since round 5",
        ),
        (
            warm(21.1),
            "alarm",
            "ALARM: office: air is up, since round 5. Its last reading was 21.1 °C against 21 ",
        ),
        (
            warm(21.2, easing=True),
            "changed",
            "office seems to be returning to normal. Its last reading was 21.2",
        ),
        (warm(21.0, change=None, events=[over]), "quiet", "OVER: office: back to normal"),
    ]:
        board.hear(1, heard, 0)
        banner = board.snapshot(0)["banner"]
        assert banner["look"] == look and banner["text"].startswith(text)
        assert text in screen(board, 140)
    assert board.snapshot(0)["cause"] is None


def test_the_banner_stays_while_a_changed_sensor_cannot_be_heard():
    board = line_board()
    board.hear(1, warm(28.0, events=[event("alarm", 2, 7, cause=WARM)]), 0)
    for index in (0, 2, 3):
        board.hear(
            index,
            status(index + 1, network_alarm=True, change=None, neighbors_down=[2], fit_stale=not index),
            60,
        )
    banner = board.snapshot(60)["banner"]
    assert banner["look"] == "alarm"
    assert "OUTAGE: node 2 has gone quiet and cannot be heard" in banner["notes"]
    assert banner["notes"][-1].startswith("node 1: the fit no longer describes this sensor")


def test_a_reading_has_its_age_and_an_older_nodes_range_is_not_passed_off_as_one():
    board = line_board()
    board.hear(0, status(1, readings=[[10, 30]]), 0)
    board.hear(1, status(2, latest={"round": 7, "reading": [30.0], "age_s": 240.0}), 0)
    old, new = board.snapshot(60)["nodes"][:2]
    assert (old["reading_texts"], old["age_s"]) == (["10 to 30"], 60)
    assert (new["reading_texts"], new["age_text"]) == (["30"], "5 minutes ago")
    assert "30 4 min" in " ".join(screen(board).split())
