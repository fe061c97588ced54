"""A source's `features`: what is worked out from the samples of each round."""

import re
from collections.abc import Sequence
from typing import NamedTuple

RMS, PEAK, KURTOSIS, BAND, OCTAVES = "rms", "peak", "kurtosis", "band", "octaves"
OCTAVE_COUNT = 7
USUAL_ROUND_S = 0.5
"""For a network that has no period."""
FEWEST_SAMPLES = 8
_BAND = re.compile(r"band (\d+(?:\.\d+)?)-(\d+(?:\.\d+)?)")
_CHANNEL = re.compile(rf"(?:(.*) )?(?:{RMS}|{PEAK}|{KURTOSIS}|{_BAND.pattern})")


class Feature(NamedTuple):
    name: str
    low: float = 0.0
    high: float = 0.0
    """In Hz. It is 0 for what is no band."""


def checked_feature(text: str) -> str:
    band = _BAND.fullmatch(text)
    if not band and text not in (RMS, PEAK, KURTOSIS, OCTAVES):
        raise ValueError(
            'should be "rms", "peak", "kurtosis", "octaves" or a band in Hz, such as "band 100-300"'
        )
    if band and float(band[1]) >= float(band[2]):
        raise ValueError("should be a band whose lower edge comes first")
    return text


def count_of(features: Sequence[str]) -> int:
    return sum(OCTAVE_COUNT if each == OCTAVES else 1 for each in features)


def features_at(features: Sequence[str], rate: float) -> list[Feature]:
    """Raises ValueError for a band that this rate cannot show."""
    found = []
    for text in features:
        if text == OCTAVES:
            tops = (rate / 2 / 2**count for count in range(OCTAVE_COUNT))
            found += [
                Feature(f"{BAND} {round(top / 2, 2):g}-{round(top, 2):g}", top / 2, top) for top in tops
            ]
        elif band := _BAND.fullmatch(text):
            found.append(Feature(text, float(band[1]), float(band[2])))
        else:
            found.append(Feature(text))
        if found[-1].high > rate / 2:
            raise ValueError(
                f'has "{text}", which is above half the rate: {rate:g} Hz shows up to {rate / 2:g} Hz'
            )
    return found


def is_broad(channel: object) -> bool:
    """Whether it is a feature of the whole signal, which says less of a change than a band does."""
    return isinstance(channel, str) and channel.rpartition(" ")[2] in (RMS, PEAK, KURTOSIS)


def guides_among(channels: Sequence[object]) -> list[bool]:
    """Which of a node's channels may predict its others. Of features, only the bands of the first column may.

    A fault shows at once in its band, in the RMS, and in the same band of other axes. Each would excuse the others.
    """
    bands = [each for each in channels if column_of(each) != each and not is_broad(each)]
    first = [each for each in bands if column_of(each) == column_of(bands[0])]
    return [column_of(each) == each or each in first for each in channels]


def column_of(channel: object) -> object:
    """What the features of one column have in common. Any other channel stands for itself."""
    found = _CHANNEL.fullmatch(channel) if isinstance(channel, str) else None
    return ("features of", found[1]) if found else channel
