"""One made-up site, and the ways in which people save it."""

import numpy as np
import pandas as pd

from launcher.data.columns import LayoutOptions
from launcher.data.history import history_of
from launcher.data.recording import recording_of
from launcher.learning.training_data import training_data

PLACES = ["attic", "cellar", "porch"]
QUIET_UNTIL, CHANGE = "2025-03-17", pd.Timestamp("2025-03-18")


def site(seed=0, start="2025-03-05", rows=384):
    """Temperature and humidity, each hour. The cellar is 3 degrees up for a day from CHANGE."""
    rng, hours = np.random.default_rng(seed), np.arange(rows)
    weather = (
        2 * np.sin(hours * 2 * np.pi / 24)
        + np.convolve(rng.normal(size=rows + 39), np.hanning(40), "valid") / 5
    )
    index = pd.date_range(start, periods=rows, freq="h", name="time")
    temp = pd.DataFrame(weather[:, None] + [17, 11, 14] + rng.normal(0, 0.08, (rows, 3)), index, PLACES)
    rh = pd.DataFrame([52, 70, 61] - 2 * weather[:, None] + rng.normal(0, 0.5, (rows, 3)), index, PLACES)
    temp.loc[CHANGE : CHANGE + pd.Timedelta("23h"), "cellar"] += 3
    return temp.round(2), rh.round(1)


def long(frame, node="site", value="value"):
    return frame.reset_index().melt("time", var_name=node, value_name=value)


def both(temp, rh):
    """Long, with a column of quantities."""
    parts = [long(temp).assign(parameter="temp"), long(rh).assign(parameter="rh")]
    return pd.concat(parts, ignore_index=True)[["site", "time", "parameter", "value"]]


def understood(data, until=QUIET_UNTIL, **layout):
    """What `learn` makes of the data, and what the network that it writes then reads in each round."""
    training = training_data(None, data, LayoutOptions(**layout), until=until)
    network, in_memory = training.topology, not hasattr(data, "is_dir")
    history = history_of(recording_of(network, data if in_memory else None), network.period)
    index = pd.to_datetime(history.times - history.period_s, unit="s")
    read = {
        node: pd.DataFrame(values, index) for node, values in zip(history.ids, history.values, strict=True)
    }
    return training, read


def assert_reads(read, *quantities, lost=0):
    """Every value is in its own round, node and channel, but for so many that are missing."""
    assert sorted(read) == PLACES
    gaps = 0
    for place, own in read.items():
        truth = np.column_stack([each[place] for each in quantities])
        assert own.shape == truth.shape and list(own.index) == list(quantities[0].index)
        there = np.isfinite(own.to_numpy())
        np.testing.assert_allclose(own.to_numpy()[there], truth[there], atol=1e-5)
        gaps += (~there.all(axis=1)).sum()
    assert gaps == lost


def saved(folder, frame, name="site.csv", **how):
    frame.to_csv(folder / name, index=frame.index.name == "time", **how)
    return folder / name


def left_out(training):
    return {name for name, _ in training.left_out}
