"""Three made-up machines at 2 kHz, under a load that wanders. Each has one fault, for twenty seconds."""

import wave

import numpy as np

RATE, HISTORY_S, LENGTH_S = 2000, 400, 640
FAULTS = {"pump": (440, "band 250-500"), "fan": (510, "band 500-1000"), "mill": (580, "band 15.62-31.25")}
"""When a new tone, a bearing's knocks and an unbalance begin, and the band of each."""
FAULT_S = 20


def write_wav(path, samples, rate=RATE):
    samples = np.asarray(samples).reshape(len(samples), -1)
    with wave.open(str(path), "wb") as file:
        file.setparams((samples.shape[1], 2, rate, 0, "NONE", ""))
        file.writeframes(samples.round().astype("<i2").tobytes())


def write_growing_unbalance(folder, seed):
    """Two machines with two axes each. After the history, the mill's unbalance grows to 60% in a minute, and stays."""
    folder.mkdir()
    random, times = np.random.default_rng(seed), np.arange((HISTORY_S + 100) * RATE)[:, None] / RATE
    for name, growth in (("fan", 0), ("mill", 0.6)):
        load = 1 + 0.08 * np.sin(times / 19 + random.uniform(0, 2 * np.pi))
        shaft = 2 * np.sin(2 * np.pi * 24.5 * times + [0, np.pi / 2])
        shaft *= 1 + growth * np.clip((times - HISTORY_S) / 60, 0, 1)
        write_wav(folder / f"{name}.wav", 1000 * load * (shaft + random.normal(0, 1, shaft.shape)))


def write_machines(folder, seed=1):
    folder.mkdir()
    random, times = np.random.default_rng(seed), np.arange(LENGTH_S * RATE) / RATE
    for name, (start, _) in FAULTS.items():
        phases = random.uniform(0, 2 * np.pi, 2)
        load = 1 + 0.08 * np.sin(times / 19 + phases[0]) + 0.05 * np.sin(times / 7 + phases[1])
        shaft = 2 * np.sin(2 * np.pi * 24.5 * times)
        fault = {
            "pump": 0.75 * np.sin(2 * np.pi * 370 * times),
            "fan": 6 * np.exp(-(times % (1 / 87)) * 600) * np.sin(2 * np.pi * 720 * times),
            "mill": 0.3 * shaft,
        }[name] * ((start <= times) & (times < start + FAULT_S))
        signal = load * (
            shaft + 0.7 * np.sin(2 * np.pi * 98 * times) + random.normal(0, 1, len(times)) + fault
        )
        write_wav(folder / f"{name}.wav", 1000 * signal + 9810)
