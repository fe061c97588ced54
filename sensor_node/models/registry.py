"""From a `model` object to a model. Only the one that is named gets imported."""

import importlib
from pathlib import Path

from sensor_node.models.base import Model
from topology.errors import InputError
from topology.spec.models import ModelSpec

MODELS = {
    "gaussian-mean": ("known.gaussian_mean", "GaussianMeanModel"),
    "gaussian-variance": ("known.gaussian_variance", "GaussianVarianceModel"),
    "poisson": ("known.poisson", "PoissonModel"),
    "bernoulli": ("known.bernoulli", "BernoulliModel"),
    "auto": ("auto.model", "AutoModel"),
    "baseline": ("baseline.model", "BaselineModel"),
}


def build_model(spec: ModelSpec, channels: int | None = None, folder: Path | None = None) -> Model:
    """The model for a source whose readings have `channels` numbers, or None if that is not known.

    `folder` is the topology's, where the user's own class is looked for.
    """
    if spec.type not in MODELS:
        from sensor_node.models.custom import UserModel

        return UserModel(spec, channels, folder)
    width = spec.width()
    if width and channels and width != channels:
        raise InputError(
            f"The {spec.type} model has settings for {width} channels, but the source gives {channels}. "
            "Give each setting one number, or one for each column."
        )
    module, name = MODELS[spec.type]
    kind = getattr(importlib.import_module(f"sensor_node.models.{module}"), name)
    model: Model = kind(spec, channels or width or 1)
    return model
