"""The values and series that `learn` leaves out of an export, and how a user takes them back in."""

import numpy as np
import pandas as pd
import pytest

import launcher
from tests.support.exports import PLACES, QUIET_UNTIL, assert_reads, left_out, saved, site, understood

TEMP, RH = site()
RNG = np.random.default_rng


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("value", [-9999, -999.9, -127, 85, 6553.5, 99999808, -3.4e38, 4294967.3])
@pytest.mark.parametrize("rows", [[40], list(range(30, 280, 2))])
def test_codes_and_wild_values_are_left_out_however_many(tmp_path, value, rows):
    frame = TEMP.copy()
    frame.iloc[[*rows, 350], 0] = value
    training, read = understood(saved(tmp_path, frame))
    assert_reads(read, TEMP, lost=len(rows) + 1)
    ((name, why),) = training.left_out
    assert name.endswith("of attic") and "2025-03-06" in why and "--valid" in why


@pytest.mark.slow
@pytest.mark.parametrize(("limit", "warns"), [("< 0", True), ("> 40", False)])
def test_a_limit_that_a_supposed_code_lies_beyond_is_warned_of(tmp_path, caplog, limit, warns):
    frame = TEMP.copy()
    frame.iloc[10:15, 0] = -444.0
    frame.iloc[50, 0] = -9999
    launcher.learn(saved(tmp_path, frame), until=QUIET_UNTIL, arl=1e4, alarm_if=f"attic {limit}")
    assert ("takes -444 for no reading" in caplog.text) == warns and "takes -9999" not in caplog.text


def test_a_loggers_own_code_is_known_by_coming_again(tmp_path):
    frame = TEMP.copy()
    frame.iloc[10:200:9, 1] = 444.4
    assert_reads(understood(saved(tmp_path, frame))[1], TEMP, lost=22)


def test_a_code_of_one_channel_is_a_reading_of_another(tmp_path):
    humid = (RH + 20).round()
    for place in PLACES:
        frame = pd.DataFrame({"temp": TEMP[place], "rh": humid[place]})
        frame.iloc[len(place) + ord(place[0]), 0] = 85
        saved(tmp_path, frame, f"{place}.csv")
    assert (humid == 85).any().any()
    assert_reads(understood(tmp_path)[1], TEMP, humid, lost=3)


@pytest.mark.parametrize("value", [85, 900, 5000, 7999])
def test_a_real_event_is_not_wild(tmp_path, value):
    frame = TEMP.copy()
    frame.iloc[340:360, 2] = value
    assert_reads(understood(saved(tmp_path, frame))[1], frame)


def test_valid_takes_wild_values_back_in(tmp_path):
    frame = TEMP.copy()
    frame.iloc[5, 0] = -9999
    assert_reads(understood(saved(tmp_path, frame), settings={"valid": [-1e4, 1e4]})[1], frame)


NOISE = RNG(1).random(len(TEMP))
OTHERS = {
    "cellar_F": (TEMP.cellar * 1.8 + 32).round(1),
    "Kelvin": TEMP.attic + 273.15,
    "porch_raw": (TEMP.porch * 16).round(),
    "attic again": TEMP.attic,
    "attic_qc": np.where(NOISE < 0.3, 3, 1),
    "porch_x": np.where(NOISE < 0.5, 192, 0),
    "anomaly": (NOISE < 0.1).astype(int),
    "heating": NOISE < 0.5,
    "linkquality": (NOISE * 200).round(),
    "BattV_Min": (12 + NOISE).round(2),
    "energy": (NOISE.cumsum()).round(2),
    "setpoint": 20.5,
}


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("name", OTHERS)
def test_what_is_no_sensor_is_left_out_and_can_be_taken_back(tmp_path, name):
    path = saved(tmp_path, TEMP.assign(**{name: OTHERS[name]}))
    training, read = understood(path)
    assert_reads(read, TEMP)
    assert left_out(training) == {name} and "--keep" in training.left_out[0][1]
    assert len(understood(path, keep=[name])[1]) == 4


def test_a_copy_in_fahrenheit_goes_even_if_it_comes_first(tmp_path):
    frame = pd.concat([OTHERS["cellar_F"].rename("a"), TEMP], axis=1)
    assert_reads(understood(saved(tmp_path, frame))[1], TEMP)


def test_a_supply_temperature_is_a_sensor(tmp_path):
    names = ["supply", "compost heap", "battery_temp"]
    assert len(understood(saved(tmp_path, TEMP.set_axis(names, axis=1)))[1]) == 3


def test_coarse_sensors_that_agree_are_all_kept(tmp_path):
    frame = pd.DataFrame({place: (TEMP.attic + at / 3).round() for at, place in enumerate(PLACES)})
    assert_reads(understood(saved(tmp_path, frame))[1], frame)


def test_a_tags_housekeeping_and_qualifiers_spoil_no_row(tmp_path):
    for place in PLACES:
        frame = pd.DataFrame({"Temperature (°C)": TEMP[place], "Humidity (%)": RH[place]})
        frame["RSSI (dBm)"], frame["Voltage (V)"] = (-60 - 30 * NOISE).round(), (3 - NOISE / 99).round(3)
        frame["remark"], frame["spot check"] = (
            np.where(NOISE < 0.03, "7", "NULL"),
            frame.iloc[::50, 0] + NOISE[::50],
        )
        saved(tmp_path, frame, f"{place}.csv")
    training, read = understood(tmp_path)
    assert_reads(read, TEMP, RH)
    assert left_out(training) == {"RSSI", "Voltage", "remark", "spot check"}
    assert "2 channels (Temperature in °C, Humidity in %)" in "\n".join(training.description())
