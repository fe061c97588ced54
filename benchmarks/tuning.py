"""`baseline` alone on the recorded sites, quickly, to see what a setting or a rule is worth.

    python -m benchmarks.tuning DATA [SITE ...] [--set NAME=VALUE ...] [--off RULE ...] [--each-rule]

The settings are those of `sensor_node/models/baseline/settings.py` and `launcher/learning/settings.py`. Choose a
setting on the sites in `CHOOSING`, which `choosing` stands for, and report it on the others, `reporting`.
"""

import argparse
import ast
import logging
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

from benchmarks.site_list import SCORE_HEADS, SITES, parsed, score_cells
from benchmarks.tables import head, row
from launcher.learning import settings as learning_settings
from launcher.workers import run_jobs
from sensor_node.models.baseline import settings as model_settings

CHOOSING = ["logan", "logan-july", "ebro", "rivers", "server-1", "air", "cold-store"]
GROUPS = {"choosing": CHOOSING, "reporting": [name for name in SITES if name not in CHOOSING]}

Overrides = Mapping[str, object]

RULES: dict[str, Overrides] = {
    "suspects": {"MOST_SUSPECTS": 0},
    "doubt": {"UNKNOWN_SDS": 0.0},
    "welcome-back": {"LONG_ABSENCE_ROUNDS": math.inf},
    "growing-noise": {"MOST_EXTRAPOLATED": 1.0},
    "growing-swing": {"SWING_MEMORY": math.inf},
    "quick-forgetting": {"FORGET_ROUNDS": model_settings.LEAN_ROUNDS},
    "widening": {"WIDENING_ROUNDS": 1e6},
    "new-season": {"SEASON_ROUNDS": math.inf},
    "wild-steps": {"WILD_STEPS": math.inf},
    "roughness": {"ROUGH": math.inf},
    "habit": {"HABIT_STEP": 0.0},
    "novelty": {"NOVELTY_COST": 0.0},
    "flat-humps": {"HUMP_FLATNESS": 0.0},
    "lingering": {"MOST_LINGERING": 1.0},
    "ending-doubt": {"ENDING_DOUBT": 0.0},
    "still-growing": {"GROWTH_SDS": math.inf},
    "screening": {"EVENT_GAP": math.inf},
    "worst-stretches": {"WORST_STRETCHES": 0},
    "peaks-a-stretch": {"PEAKS_A_STRETCH": math.inf},
    "worst-peak": {"WORST_PEAK_SPACINGS": 1e9},
    "earlier-readings": {"EARLIER_GAIN": 0.0},
    "timetable": {"TIMETABLE_WEEKS": math.inf},
    "foreseen": {"FORESEEN_SHARE": 0.0},
    "routine-hours": {"ROUTINE_HOURS": 0},
    "cycle": {"CYCLE_CORRELATION": math.inf},
    "pooled-levels": {"OWN_SAY": 1.0, "OWN_SAY_OF_LEVELS": 1.0},
    "company": {"COMPARED_PEAKS": 0},
    "labelled-kinds": {"PRIOR_EVENTS": 1e9},
    "labelled-sensors": {"PRIOR_SENSOR_EVENTS": 1e9},
}
"""Each special rule, and the settings that switch it off."""


@contextmanager
def overridden(overrides: Overrides) -> Iterator[None]:
    with ExitStack() as stack:
        for name, value in overrides.items():
            module = model_settings if hasattr(model_settings, name) else learning_settings
            stack.enter_context(mock.patch.object(module, name, value))
        yield


def measure(folder: Path, job: tuple[str, str, Overrides]) -> list[object]:
    name, variant, overrides = job
    began = time.process_time()
    site = parsed(SITES[name], folder)
    with overridden(overrides):
        found = site.score(site.backtest(site.learn()))
    return [name, variant, *score_cells(found), f"{time.process_time() - began:.0f} s"]


def _setting(text: str) -> tuple[str, object]:
    name, _, value = text.partition("=")
    if not (name.isupper() and (hasattr(model_settings, name) or hasattr(learning_settings, name))):
        raise argparse.ArgumentTypeError(f"there is no setting {name}")
    return name, math.inf if value == "inf" else ast.literal_eval(value)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("sites", nargs="*", metavar="SITE", help=", ".join([*GROUPS, *SITES]))
    parser.add_argument("--set", action="append", default=[], type=_setting, metavar="NAME=VALUE")
    parser.add_argument("--off", action="append", default=[], choices=RULES)
    parser.add_argument("--each-rule", action="store_true", help="also run with each rule off in turn")
    options = parser.parse_args(arguments)
    names = [name for each in options.sites or SITES for name in GROUPS.get(each, [each])]
    if unknown := [name for name in names if name not in SITES]:
        parser.error(f"there is no site {unknown[0]}")
    overrides = dict(options.set)
    for rule in options.off:
        overrides.update(RULES[rule])
    variants = {"": overrides}
    if options.each_rule:
        variants |= {rule: {**overrides, **off} for rule, off in RULES.items()}
    logging.disable(logging.WARNING)
    jobs = [(name, variant, each) for name in names for variant, each in variants.items()]
    head("Site", "Without", *SCORE_HEADS, "Processor time")
    for cells in run_jobs(partial(measure, options.data.resolve()), jobs, math.inf, "measuring"):
        row(*cells)


if __name__ == "__main__":
    main()
