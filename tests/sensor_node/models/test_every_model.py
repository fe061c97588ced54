"""The checks that every built-in model must pass."""

import doctest
import importlib
import json
import math
import subprocess
import sys
from random import Random

import pytest

from sensor_node.models.registry import MODELS, build_model
from tests.support.models import EXAMPLES, make, spec_of, statistic
from topology.errors import InputError
from topology.spec.models import MODEL_SPECS

every_model = pytest.mark.parametrize("keys", EXAMPLES, ids=json.dumps)


def test_every_type_is_built_and_has_an_example():
    assert (
        set(MODEL_SPECS) == set(MODELS) == {keys["type"] for keys in EXAMPLES} | {"baseline"}
    )  # it needs neighbours


@pytest.mark.parametrize("module", [module for module, _ in MODELS.values()])
def test_the_docstring_example_runs(module):
    failed, tried = doctest.testmod(importlib.import_module(f"sensor_node.models.{module}"))
    assert tried and not failed


@every_model
def test_it_is_quiet_until_its_own_change(keys):
    model, random = make(keys), Random(1)
    ys = statistic(model, [model.draw(random, index >= 1500) for index in range(1800)])
    assert max(ys[:1500]) < 16 < ys[-1]


@every_model
def test_scores_are_finite_for_any_finite_reading(keys):
    model, random = make(keys), Random(2)
    extremes = [sys.float_info.max, -sys.float_info.max, 1e308, 5e-324, 0.0, 1.0, -1e155]
    for index in range(3000):
        hostile = index % 1000 < 300
        values = tuple(random.choices(extremes, k=model.channels)) if hostile else model.draw(random, False)
        scores = model.score(values, 100.0 * (index > 1500))
        assert scores is None or (len(scores) == model.hypotheses and all(map(math.isfinite, scores)))
    model.restore(json.loads(json.dumps(model.learnt(), allow_nan=False)))


@pytest.mark.parametrize("keys", [keys for keys in EXAMPLES if keys["type"] != "auto"], ids=json.dumps)
def test_the_score_is_a_log_likelihood_ratio_with_the_stated_moments(keys):
    model, random, count = make(keys), Random(3), 20_000
    before, after = (
        [model.score(model.draw(random, changed), 0.0)[0] for _ in range(count)] for changed in (False, True)
    )
    mean, variance, mean_after = model.moments()
    assert sum(before) / count == pytest.approx(mean, abs=4 * math.sqrt(variance / count))
    assert sum((score - mean) ** 2 for score in before) / count == pytest.approx(variance, rel=0.15)
    assert sum(after) / count == pytest.approx(mean_after, rel=0.1)
    # Weighting readings from after the change by exp(−L) must give the distribution before it.
    assert sum(math.exp(-score) for score in after if score > 0) / count == pytest.approx(
        sum(score > 0 for score in before) / count, abs=0.015
    )


@pytest.mark.parametrize(
    ("keys", "values", "expected"),
    [
        ({"type": "gaussian-mean", "mean": 47, "sd": 5, "shift": 20}, (62.0,), [4.0]),
        ({"type": "gaussian-mean", "shift": -2, "sides": 2}, (1.0,), [-4.0, 0.0]),
        ({"type": "gaussian-mean", "sd": [1, 2], "shift": [1, 2]}, (1.0, 4.0), [2.0]),
        ({"type": "gaussian-variance", "mean": 1, "sd": 2, "sd_after": 1}, (3.0,), [math.log(2) - 1.5]),
        ({"type": "poisson", "mean": 2, "mean_after": 6}, (3.0,), [3 * math.log(3) - 4]),
        ({"type": "poisson", "mean": 2, "mean_after": 6}, (0.1 * 3 * 10,), [3 * math.log(3) - 4]),
        ({"type": "bernoulli", "p": 0.2, "p_after": 0.6}, (0.0,), [math.log(0.5)]),
    ],
)
def test_scores_worked_by_hand(keys, values, expected):
    assert list(make(keys).score(values, 0.0)) == pytest.approx(expected)


@pytest.mark.parametrize("value", [-1.0, 0.5, -1e308])
def test_an_impossible_count_is_skipped(value):
    assert make({"type": "poisson", "mean": 2, "mean_after": 6}).score((value,), 0.0) is None
    assert make({"type": "bernoulli", "p": 0.2, "p_after": 0.6}, 2).score((1.0, 1 - value), 0.0) is None


def test_scalar_settings_apply_to_each_channel():
    assert make({"type": "gaussian-mean"}, 3).score((1.0, 2.0, 3.0), 0.0) == (4.5,)


def test_lists_must_fit_the_source():
    with pytest.raises(InputError, match="2 channels, but the source gives 3"):
        build_model(spec_of({"type": "auto", "smallest_change": [1, 2]}), 3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"type": "gaussian-mean", "mean": [1, 2], "sd": [1, 2, 3]}, "different lengths for mean, sd"),
        ({"type": "gaussian-mean", "shift": 0}, "no change"),
        ({"type": "gaussian-mean", "sd": 1e-200}, "too far apart"),
        ({"type": "gaussian-variance", "sd_after": 1}, "no change"),
        ({"type": "gaussian-variance"}, 'needs "sd_after"'),
        ({"type": "poisson", "mean": 0, "mean_after": 1}, "positive"),
        ({"type": "poisson", "mean": [1, 2], "mean_after": [1, 2, 3]}, "different lengths"),
        ({"type": "bernoulli", "p": 0.5, "p_after": 1}, "less than 1"),
        ({"type": "auto", "warmup": 3}, "warmup is 3"),
        ({"type": "auto", "watch": "mean"}, "'level'"),
        ({"type": "auto", "smallest_change": -1}, "positive"),
        ({"type": "auto", "watch": "level", "channels": "together"}, "only the level"),
    ],
)
def test_bad_settings_name_their_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        spec_of(keys)


def test_a_model_brings_in_no_other_and_no_numpy():
    program = (
        "import sys; from sensor_node.models.registry import build_model; from topology.spec.models import Auto;"
        "build_model(Auto()).quiet_y(); print(*sys.modules)"
    )
    modules = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "sensor_node.models.auto.model" in modules
    assert not modules & {"numpy", "sensor_node.models.known.poisson", "sensor_node.models.custom"}
