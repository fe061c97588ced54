"""The user's own class, named as `package.module:Class`.

Its constructor takes the model's other keys. `log_likelihood_ratio(x)` scores a reading, which is a number,
or a tuple if there are several channels. `draw(random, changed)`, if it is there, makes one up.
"""

import copy
import importlib
import logging
import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from random import Random
from typing import Any

from sensor_node.models.base import Model, bounded
from sensor_node.models.quiet import simulated_quiet_y
from sensor_node.protocol.readings import Values
from topology.errors import InputError, suggestion
from topology.spec.models import ModelSpec

log = logging.getLogger(__name__)

_TYPICAL_QUIET_Y = 0.5
"""For a class that cannot draw. With a true likelihood ratio the mean is between 0 and 1."""


class UserModel(Model):
    """Keeps the node running whatever the class does with a reading."""

    def __init__(self, spec: ModelSpec, channels: int | None, folder: Path | None, make: Any = None) -> None:
        """`make` gives an instance, in place of the class that is named."""
        self.name = spec.type
        self._spec, self._folder, self._make = spec, folder, make
        kind = make or _find_class(spec.type, folder)
        keys = copy.deepcopy(spec.model_extra or {})
        try:
            self._instance = kind(**keys)
        except Exception as error:
            raise InputError(f"The model {self.name} could not be made: {_cause(error)}") from None
        if not callable(getattr(self._instance, "log_likelihood_ratio", None)):
            raise InputError(f"The model {self.name} needs a method log_likelihood_ratio(self, x).")
        self._can_draw = callable(getattr(self._instance, "draw", None))
        self._has_warned = False
        self.channels = channels or 1
        if channels is None and self._can_draw:
            self.channels = len(self.spare()._drawn(Random(0), False))

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process has to find the class again."""
        return UserModel, (self._spec, self.channels, self._folder, self._make)

    def spare(self) -> "UserModel":
        """A new instance with the same settings, for trials that must not disturb this one."""
        return UserModel(self._spec, self.channels, self._folder, self._make)

    def score(self, values: Values, y: float) -> Sequence[float] | None:
        try:
            result = self._instance.log_likelihood_ratio(values[0] if len(values) == 1 else values)
            score = math.nan if result is None else float(result)
        except Exception as error:
            if not self._has_warned:
                self._has_warned = True
                log.warning(
                    "%s failed on %s, so such readings are skipped: %s", self.name, values, _cause(error)
                )
            return None
        return (bounded(score),) if math.isfinite(score) else None

    def draw(self, random: Random, changed: bool) -> Values:
        values = self._drawn(random, changed)
        if len(values) != self.channels:
            raise InputError(
                f"{self.name}.draw gave {len(values)} numbers, but a reading has {self.channels}."
            )
        return values

    def quiet_y(self) -> float:
        return simulated_quiet_y(self.spare()) if self._can_draw else _TYPICAL_QUIET_Y

    def _drawn(self, random: Random, changed: bool) -> Values:
        if not self._can_draw:
            raise InputError(
                f"The model {self.name} cannot make up readings, as the synthetic source and simulation "
                "need. Give it a method draw(self, random, changed), or use recorded data."
            )
        try:
            drawn = self._instance.draw(random, changed)
            values = tuple(map(float, drawn)) if isinstance(drawn, Iterable) else (float(drawn),)
        except Exception as error:
            raise InputError(f"{self.name}.draw failed: {_cause(error)}") from None
        if not values or not all(map(math.isfinite, values)):
            raise InputError(f"{self.name}.draw gave {drawn!r}, but a reading is one or more finite numbers.")
        return values


def _find_class(name: str, folder: Path | None) -> Any:
    module_name, _, class_name = name.partition(":")
    if not all(part.isidentifier() for part in (*module_name.split("."), class_name)):
        raise InputError(f'The model type "{name}" should have the form package.module:Class.')
    places = list(dict.fromkeys(str(place.resolve()) for place in (folder, Path.cwd()) if place))
    # Last on the path, so that a stray file beside the topology cannot replace a module that the node uses.
    sys.path.extend(place for place in places if place not in sys.path)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        looked = f" It is looked for among installed packages, then in {' and '.join(places)}."
        raise InputError(
            f"The model {name} could not be imported: {_cause(error)}."
            + (looked if isinstance(error, ModuleNotFoundError) else "")
        ) from None
    if not hasattr(module, class_name):
        classes = [key for key, value in vars(module).items() if isinstance(value, type)]
        raise InputError(
            f"The model {name} is not there: {getattr(module, '__file__', module_name)} has no {class_name}. "
            + (suggestion(class_name, classes) if classes else "It defines no class.")
        )
    return getattr(module, class_name)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
