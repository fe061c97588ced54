"""What the models with stated settings share: `--accept` puts other settings in their place."""

from collections.abc import Sequence
from typing import Any

from sensor_node.models.base import Model
from sensor_node.protocol.readings import Values
from topology.errors import InputError
from topology.spec.models import ModelSpec
from topology.spec.validation import validate

_VERSION = 1

Settings = dict[str, list[float]]


class KnownModel(Model):
    gains_from_more_readings = True

    def __init__(self, spec: ModelSpec, channels: int) -> None:
        self.channels, self._spec = channels, spec
        self._accepted: Settings = {}

    def settings_for(self, columns: Sequence[Sequence[float]]) -> Settings:
        """The settings under which these readings of each channel are normal, and the same change is watched for."""
        raise NotImplementedError

    def accept(self, readings: Sequence[Values]) -> bool:
        try:
            self._adopt(self.settings_for(list(zip(*readings, strict=True))))
        except (InputError, OverflowError):
            return False
        return True

    def learnt(self) -> dict[str, Any]:
        return {"version": _VERSION, "accepted": self._accepted} if self._accepted else {}

    def restore(self, learnt: dict[str, Any]) -> None:
        if learnt and (learnt.get("version") != _VERSION or not isinstance(learnt.get("accepted"), dict)):
            raise ValueError("the settings that were accepted cannot be used")
        if learnt:
            self._adopt(learnt["accepted"])

    def _adopt(self, settings: Settings) -> None:
        spec = validate(type(self._spec), self._spec.model_dump() | settings, "model")
        type(self).__init__(self, spec, self.channels)
        self._accepted = settings
