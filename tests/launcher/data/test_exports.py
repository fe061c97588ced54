"""Histories as people have them give the readings of the clean file."""

import json
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import launcher
from tests.support import processes as commands
from tests.support.exports import (
    CHANGE,
    PLACES,
    QUIET_UNTIL,
    assert_reads,
    both,
    left_out,
    long,
    saved,
    site,
    understood,
)
from topology.errors import InputError

TEMP, RH = site()
RNG = np.random.default_rng


def workbook(folder, sheets):
    with pd.ExcelWriter(folder / "site.xlsx") as book:
        for title, frame in sheets.items():
            frame.to_excel(book, sheet_name=title, index=frame.index.name == "time")
    return folder / "site.xlsx"


def replayed(path, **settings):
    network = launcher.learn(path, until=QUIET_UNTIL, false_alarm_every="1y", **settings)
    return launcher.backtest(network, start=QUIET_UNTIL)


def nodes_with(result, event):
    return {each["node"] for each in result.events if each["event"] == event}


@pytest.mark.parametrize(
    ("zone", "settings", "hinted"),
    [
        ("Europe/Berlin", {}, True),
        ("America/Denver", {}, True),
        ("Europe/Berlin", {"timezone": "Europe/Berlin"}, False),
        ("UTC", {}, False),
    ],
)
def test_a_local_clock_that_skips_into_summer_time_is_pointed_out(tmp_path, zone, settings, hinted):
    frame = site(rows=700)[0].drop(pd.Timestamp("2025-03-20 02:00"))
    frame.index = frame.index.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    training, _ = understood(saved(tmp_path, frame), settings=settings)
    assert any("skips an hour" in note for note in training.notes) == hinted


def test_a_label_that_goes_round_names_no_sensor(tmp_path):
    frame = TEMP.assign(
        shift=np.resize(list("ABC"), len(TEMP)), part=np.where(TEMP.index.hour < 12, "am", "pm")
    )
    assert_reads(understood(saved(tmp_path, frame))[1], TEMP)


def test_labels_of_any_name_are_found_where_each_row_has_its_own_stamp(tmp_path):
    frame = both(TEMP, RH).set_axis(["place", "time", "what", "value"], axis=1)
    frame["time"] += pd.to_timedelta(RNG(0).integers(0, 50, len(frame)), "s")
    assert_reads(understood(saved(tmp_path, frame))[1], RH, TEMP)


def test_a_name_in_another_case_is_the_same_sensor(tmp_path):
    frame = long(TEMP)
    frame.loc[200:600, "site"] = frame.site.str.upper()
    read = understood(saved(tmp_path, frame))[1]
    assert_reads({node.lower(): own for node, own in read.items()}, TEMP)


def test_a_where_that_no_row_meets_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no row where"):
        understood(saved(tmp_path, both(TEMP, RH)), settings={"where": {"parameter": "ph"}})


@pytest.mark.parametrize("shifts", [(0, 0, 0), (-40, 0, 40)])
def test_stamps_a_little_early_belong_to_their_round(tmp_path, shifts):
    for seed, (place, shift) in enumerate(zip(PLACES, shifts, strict=True)):
        late = pd.to_timedelta(RNG(seed).integers(-3, 4, len(TEMP)) + shift, "s")
        saved(tmp_path, TEMP[[place]].set_axis((TEMP.index + late).rename("time")), f"{place}.csv")
    assert_reads(understood(tmp_path)[1], TEMP)


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [["w9", "w10", "w11"], ["export", "export (1)", "export (2)"], ["old", "mid", "new"]]
)
@pytest.mark.parametrize("overlap", [0, 20])
def test_a_file_for_each_week_is_one_recording(tmp_path, names, overlap):
    for at, name in enumerate(names):
        saved(tmp_path, TEMP.iloc[128 * at : 128 * (at + 1) + overlap], f"{name}.csv")
    assert_reads(understood(tmp_path)[1], TEMP)


def test_a_file_for_each_sensor_and_day(tmp_path):
    for day, rows in TEMP.groupby(TEMP.index.date):
        for place in PLACES:
            saved(tmp_path, rows[place].to_frame("temp"), f"{place}_{day}.csv", date_format="%d/%m/%Y %H:%M")
    assert_reads(understood(tmp_path)[1], TEMP)


def test_a_file_for_each_quantity(tmp_path):
    saved(tmp_path, TEMP, "temperature.csv")
    saved(tmp_path, RH, "humidity.csv")
    assert_reads(understood(tmp_path)[1], RH, TEMP)


@pytest.mark.parametrize("order", [np.r_[200:384, :200], RNG(0).permutation(384), np.r_[:50, 60:384, 50:60]])
def test_rows_are_sorted(tmp_path, order):
    training, read = understood(saved(tmp_path, TEMP.iloc[order]))
    assert_reads(read, TEMP)
    assert "sorted" in " ".join(training.notes)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("by", [["site", "parameter"], ["time"], ["parameter", "time"]])
@pytest.mark.parametrize("names", [("site", "parameter"), ("where", "what"), ("device_id", "_field")])
def test_a_column_of_quantities_gives_a_channel_for_each(tmp_path, by, names):
    frame = both(TEMP, RH).assign(unit=lambda rows: rows.parameter.map({"temp": "°C", "rh": "%"}))
    frame = frame.sort_values(by, ascending=[each != "parameter" for each in by], kind="stable")
    path = saved(tmp_path, frame.rename(columns=dict(zip(("site", "parameter"), names, strict=True))))
    training, read = understood(path)
    assert_reads(read, TEMP, RH)
    assert training.names[0].channels == (("temp", "°C"), ("rh", "%"))


def test_more_quantities_than_sites(tmp_path):
    extra = [long(TEMP.shift(n, fill_value=9) * RH).assign(parameter=f"other {n}") for n in (1, 2)]
    read = understood(saved(tmp_path, pd.concat([both(TEMP, RH), *extra])))[1]
    assert {node: own.shape[1] for node, own in read.items()} == dict.fromkeys(PLACES, 4)


@pytest.mark.slow
@pytest.mark.parametrize("door", [[], ["binary_sensor.attic_door"]])
def test_entities_that_report_changes(tmp_path, door):
    rows = [("binary_sensor.attic_door", ("off", "on")[n % 2], TEMP.index[9 * n]) for n in range(21)]
    for seed, place in enumerate(PLACES):
        for quantity, values in (("temperature", TEMP[place].round(1)), ("humidity", RH[place].round())):
            sent = values[values.diff() != 0][: CHANGE + pd.Timedelta("12h") if place == "porch" else None]
            late = pd.to_timedelta(RNG(seed).integers(0, 20, len(sent)), "s")
            rows += [
                (f"sensor.{place}_{quantity}", *each) for each in zip(sent, sent.index + late, strict=True)
            ]
    path = saved(tmp_path, pd.DataFrame(rows, columns=["entity_id", "state", "last_changed"]))
    group = r"(?:binary_)?sensor\.(?P<node>.+)_(?P<channel>[a-z]+)"
    training, _ = understood(path, group=group)
    assert [(node.id, node.channels, node.source.on_change) for node in training.topology.nodes] == [
        (place, 2, True) for place in PLACES
    ]
    result = replayed(path, keep=door) if door else replayed(path, group=group)
    assert [each.cause["node"] for each in result.incidents] == [
        "sensor.cellar_temperature" if door else "cellar"
    ]
    silent = {"sensor.porch_temperature", "sensor.porch_humidity"} if door else {"porch"}
    assert nodes_with(result, "sensor_fault") == silent and not silent & nodes_with(result, "change")


@pytest.mark.slow
def test_real_nodes_read_what_the_backtest_does(tmp_path):
    frame = both(TEMP, RH).sample(frac=1, random_state=0)
    frame["time"] += pd.to_timedelta(RNG(0).integers(-3, 4, len(frame)), "s")
    frame.iloc[::200, 3] = -9999
    network = launcher.learn(saved(tmp_path, frame), until=QUIET_UNTIL, false_alarm_every="1y")
    network.save(tmp_path / "site.json")
    ran, tested = (
        sorted(
            (each["event"], each["node"], each["time"])
            for each in commands.printed(command, tmp_path / "site.json", "--from", QUIET_UNTIL, "--json")
            if each["event"] in ("change", "alarm", "clear")
        )
        for command in ("run", "backtest")
    )
    assert ran == tested and {node for event, node, _ in ran if event == "change"} == {"cellar"}


def test_lost_rows_are_not_taken_for_reports_on_change(tmp_path):
    frame = long(TEMP.round(1)).sample(frac=0.8, random_state=0).sort_index()
    assert not understood(saved(tmp_path, frame))[0].topology.nodes[0].source.on_change


def test_a_sensor_whose_file_ends_early_is_at_fault(tmp_path):
    for place in PLACES:
        saved(tmp_path, TEMP[[place]][: 340 if place == "porch" else None], f"{place}.csv")
    assert nodes_with(replayed(tmp_path), "sensor_fault") == {"porch"}


def test_of_two_sensors_left_the_changed_one_is_named(tmp_path):
    frame = TEMP.copy()
    frame.iloc[240:, 2] = np.nan
    assert [each.cause["node"] for each in replayed(saved(tmp_path, frame)).incidents] == ["cellar"]


def test_a_weather_stations_export(tmp_path):
    rows = [
        f"{t.month}/{t:%d/%y}\t{t.hour % 12 or 12}:00 {'ap'[t.hour // 12]}\t" + "\t".join(map(str, row))
        for t, row in TEMP.iterrows()
    ]
    (tmp_path / "a.txt").write_text("\n".join(["\t\tTemp\tIn\t", "Date\tTime\tOut\tTemp\tDew", *rows]))
    read = understood(tmp_path / "a.txt")[1]
    assert list(read) == ["Temp-Out", "In-Temp", "Dew"]
    assert_reads(dict(zip(PLACES, read.values(), strict=True)), TEMP)


@pytest.mark.slow
@pytest.mark.parametrize(
    "way", ["sensors first", "quantities first", "merged", "units", "padded", "workbook"]
)
def test_a_header_of_two_rows(tmp_path, way):
    frame = pd.concat({"temp": TEMP, "rh": RH}, axis=1)
    if way != "quantities first":
        frame = frame.swaplevel(axis=1)[PLACES]
    path = workbook(tmp_path, {"a": frame}) if way == "workbook" else saved(tmp_path, frame)
    if way == "padded":
        path.write_text(path.read_text().replace("\n", ",\n"))
    if way in ("merged", "units"):
        rows = [",°C,%,°C,%,°C,%"] * (way == "units") + path.read_text().splitlines()[3:]
        path.write_text("\n".join(["time,attic,,cellar,,porch,", ",temp,rh,temp,rh,temp,rh", *rows]))
    training, read = understood(path)
    assert_reads(read, TEMP, RH)
    assert [name for name, _ in training.names[0].channels] == ["temp", "rh"]


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["America/Denver", "America/Halifax"])
def test_offsets_that_change_with_summer_time_are_followed(tmp_path, zone):
    local = TEMP.tz_localize("UTC").tz_convert(zone)
    result = replayed(saved(tmp_path, local))
    began = CHANGE.tz_localize("UTC").tz_convert(zone).tz_localize(None)
    assert f"{began:%H:%M}" in repr(result).partition("since")[2][:18]
    assert result.score([(str(began), str(began + timedelta(hours=23)))]).delays[0] <= 2 * 3600


@pytest.mark.parametrize("spelling", ["%Y.%m.%d.%H.%M.%S", "%Y-%m-%d-%H-%M", "%Y_%m_%d_%H_%M_%S"])
def test_times_with_no_colon(tmp_path, spelling):
    assert_reads(understood(saved(tmp_path, TEMP, date_format=spelling))[1], TEMP)


def test_a_time_format_finds_its_column(tmp_path):
    path = saved(tmp_path, TEMP, date_format="day %j of %Y at %Hh")
    with pytest.raises(InputError, match="time_format"):
        understood(path)
    assert_reads(understood(path, settings={"time_format": "day %j of %Y at %Hh"})[1], TEMP)


def test_a_clock_formatted_as_time_elapsed(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["date", "time", *PLACES])
    for time, row in TEMP.iterrows():
        day = (time - timedelta(hours=1)).normalize()
        book.active.append([day.to_pydatetime(), (time - day).to_pytimedelta(), *row])
    book.save(tmp_path / "a.xlsx")
    assert_reads(understood(tmp_path / "a.xlsx")[1], TEMP)


@pytest.mark.parametrize(
    "sheets",
    [
        {"Data": TEMP},
        {place: TEMP[place].to_frame("temp") for place in PLACES},
        {"Week 2": TEMP[200:], "Week 1": TEMP[:200]},
    ],
)
def test_sheets(tmp_path, sheets):
    details = pd.DataFrame({"Item": ["Serial", "Launched", "Interval"], "Value": [77, CHANGE, 60]})
    training, read = understood(workbook(tmp_path, {"Details": details, **sheets}))
    assert_reads(read, TEMP)
    assert left_out(training) == {"Details"}


@pytest.mark.slow
def test_the_setting_that_an_error_names_is_an_option_and_goes_into_the_source(tmp_path):
    days = (TEMP.index - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")
    path, out = saved(tmp_path, TEMP.set_axis(days.rename("time"))), tmp_path / "site.json"
    learn = ("learn", path, "--until", QUIET_UNTIL, "--false-alarm-every", "1y", "--out", out)
    refused = commands.launcher(*learn)
    assert refused.returncode == 2 and "--time-unit" in refused.stderr
    said = commands.launcher(
        *learn, "--time-unit", "excel", "--valid", 0, 50, "--timezone", "Europe/Rome"
    ).stdout
    assert (
        said.index("attic, cellar, porch, with 1 channel")
        < said.index("in Europe/Rome")
        < said.index("Learnt")
    )
    source = json.loads(out.read_text())["source"]
    assert (source["time_unit"], source["valid"], source["timezone"]) == ("excel", [0, 50], "Europe/Rome")
    assert "cellar: " in commands.launcher("backtest", out, "--from", QUIET_UNTIL).stdout


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"group": "("}, "not a regular expression"),
        ({"group": "(.+)"}, "called node"),
        ({"group": "x(?P<node>.+)"}, "does not match"),
        ({"keep": ["atic"]}, 'mean "attic"'),
        ({"settings": {"timezone": "Mars"}}, "timezone"),
        ({"settings": {"encoding": "none"}}, "encoding"),
    ],
)
def test_a_wrong_option_is_named(tmp_path, layout, words):
    with pytest.raises(InputError, match=words):
        understood(saved(tmp_path, TEMP), **layout)


def export(folder, rng):
    """The site in a random combination of ways. Returns its path, and how many readings it has lost."""
    temp, lost = TEMP.copy(), int(rng.choice([0, 1, 7]))
    temp.iloc[rng.choice(np.arange(20, 280), lost, replace=False), rng.integers(3)] = rng.choice(
        [-9999, 3e9, np.nan]
    )
    shape = rng.choice(["wide", "long", "quantities", "two rows", "files", "weeks"])
    tables = {
        "wide": lambda: [
            temp.assign(attic_F=(temp.attic * 1.8 + 32).where(temp.attic.abs() < 99).round(2)).reset_index()
        ],
        "long": lambda: [long(temp).assign(rh=long(RH).value)],
        "quantities": lambda: [both(temp, RH)],
        "two rows": lambda: [pd.concat({"temp": temp, "rh": RH}, axis=1).swaplevel(axis=1).reset_index()],
        "files": lambda: [
            pd.DataFrame({"temp": temp[each], "rh": RH[each]}).reset_index() for each in PLACES
        ],
        "weeks": lambda: [temp[at : at + 128].reset_index() for at in (0, 128, 256)],
    }[shape]()
    jitter, extras, order = (
        rng.random() < 0.4,
        rng.random() < 0.5,
        rng.choice(["kept", "reversed", "shuffled"]),
    )
    spelling = rng.choice(
        ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%Y.%m.%d.%H.%M.%S"]
    )
    separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("|", ".")][rng.integers(4)]
    encoding, title = (
        rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        rng.choice(["", "Température\n\n"]),
    )
    for name, table in zip(PLACES if shape == "files" else ["w1", "w2", "w3"], tables, strict=False):
        table["time"] += pd.to_timedelta(rng.integers(-3, 4, len(table)) * jitter, "s")
        if extras and shape != "two rows":
            table["rssi"], table["qc"] = (
                rng.integers(-90, -50, len(table)),
                rng.choice([0, 0, 0, 4], len(table)),
            )
        table = {"kept": table, "reversed": table[::-1], "shuffled": table.sample(frac=1, random_state=1)}[
            order
        ]
        text = table.to_csv(index=False, sep=separator, decimal=decimal, date_format=str(spelling))
        (folder / f"{name}.csv").write_text(title + text, encoding)
    return folder if len(tables) > 1 else folder / "w1.csv", lost, shape


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_any_combination_of_ways_gives_the_clean_files_readings(tmp_path, seed):
    path, lost, shape = export(tmp_path, RNG(seed))
    training, read = understood(path)
    order = [name for name, _ in training.names[0].channels]
    quantities = [TEMP] if shape in ("wide", "weeks") else [RH, TEMP] if order[0] == "rh" else [TEMP, RH]
    assert_reads(read, *quantities, lost=lost)
    if seed % 10 == 0:
        (incident,) = replayed(path).incidents
        assert (
            incident.cause["node"] == "cellar"
            and 0 <= incident.first["time"] - CHANGE.timestamp() <= 3 * 3600
        )
