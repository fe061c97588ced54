"""Models from their JSON, and a plain CUSUM to drive them."""

from sensor_node.models.registry import build_model
from topology.spec.models import MODEL_SPECS, CustomModel
from topology.spec.validation import validate, validate_kind

EXAMPLES = [
    {"type": "gaussian-mean"},
    {"type": "gaussian-mean", "mean": 47, "sd": 5, "shift": -4, "sides": 2},
    {"type": "gaussian-mean", "mean": [1, -2], "sd": [1, 3], "shift": [0.5, 3]},
    {"type": "gaussian-variance", "mean": 3, "sd": 2, "sd_after": 4},
    {"type": "gaussian-variance", "sd": [1, 2], "sd_after": [0.5, 2]},
    {"type": "poisson", "mean": 2, "mean_after": 4},
    {"type": "poisson", "mean": [1000, 0.5], "mean_after": [970, 1]},
    {"type": "bernoulli", "p": 0.1, "p_after": 0.4},
    {"type": "auto"},
    {"type": "auto", "watch": "level", "warmup": 700},
    {"type": "auto", "watch": "variance", "smallest_change": [0.5, 1]},
    {"type": "auto", "channels": "together", "smallest_change": [0.1, 0.1, 0.1]},
]


def spec_of(keys):
    if ":" in keys["type"]:
        return validate(CustomModel, keys, "model")
    return validate_kind(MODEL_SPECS, keys, "model")


def make(keys, channels=None, folder=None):
    return build_model(spec_of(keys), channels, folder)


def statistic(model, readings):
    """y after each reading, which is a number or a row of them."""
    sums, ys, y = [0.0] * model.hypotheses, [], 0.0
    for reading in readings:
        values = tuple(map(float, reading)) if hasattr(reading, "__len__") else (float(reading),)
        if (scores := model.score(values, y)) is not None:
            sums = [max(total + score, 0.0) for total, score in zip(sums, scores, strict=True)]
        ys.append(y := max(sums))
    return ys
