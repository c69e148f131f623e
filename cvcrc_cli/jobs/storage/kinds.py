"""The classes that an artifact may name. These names and their fields are the file format.

A change to either needs a step in `migrations`.
"""

from cvcrc_cli.calibration.tasks import TASKS
from cvcrc_cli.calibration.user_loss import UserLoss
from cvcrc_cli.conformal.losses import AnyMissed, Distance, MissedShare
from cvcrc_cli.conformal.methods import METHODS
from cvcrc_cli.models.designs import DESIGNS
from cvcrc_cli.models.fitted import effects, kernels, scales, stages
from cvcrc_cli.models.fitted.blend import outputs
from cvcrc_cli.models.fitted.blend.model import SmoothBlend
from cvcrc_cli.models.fitted.ensemble import FoldModels
from cvcrc_cli.models.fitted.pickled import Pickled
from cvcrc_cli.models.fitted.preprocessing import Pipeline
from cvcrc_cli.models.fitted.recurrent import Recurrent
from cvcrc_cli.models.fitted.smooth_scale import SmoothScale
from cvcrc_cli.models.fitted.trees import Trees
from cvcrc_cli.timeseries.forecasters import FORECASTERS
from cvcrc_cli.timeseries.tracking.state.method import Tracking

KINDS: dict[str, type] = {
    **TASKS,
    **METHODS,
    Tracking.name: Tracking,
    **FORECASTERS,
    **{name: each.models for name, each in DESIGNS.items() if each.models is not FoldModels},
    "missed-share": MissedShare,
    "any-missed": AnyMissed,
    "distance": Distance,
    "user-loss": UserLoss,
    "pipeline": Pipeline,
    "on-raw-features": stages.OnRawFeatures,
    "with-constants": stages.WithConstants,
    "recurrent": Recurrent,
    "pickled": Pickled,
    "smooth-blend": SmoothBlend,
    "stacked": effects.Stacked,
    "level-effect": effects.LevelEffect,
    "text-effect": effects.TextEffect,
    "mixture-of-numbers": outputs.Numbers,
    "mixture-of-labels": outputs.Labels,
    "mixture-of-classes": outputs.Classes,
    "affine": stages.Affine,
    "side-by-side": stages.SideBySide,
    "chain": stages.Chain,
    "blend": stages.Blend,
    "clip": stages.Clip,
    "round": stages.Round,
    "exponential": stages.Exponential,
    "rescale": stages.Rescale,
    "softmax": stages.Softmax,
    "sigmoid": stages.Sigmoid,
    "trees": Trees,
    "warp": kernels.Warp,
    "kernel-sum": kernels.KernelSum,
    "exponential-trend": scales.ExponentialTrend,
    "target-scale": scales.TargetScale,
    "row-scale": scales.RowScale,
    "smooth-scale": SmoothScale,
}
