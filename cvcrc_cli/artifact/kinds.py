"""The classes that an artifact may name. These names and their fields are the file format.

A change to either needs a step in `migrations`.
"""

from cvcrc_cli.losses.distance import Distance
from cvcrc_cli.losses.missed import AnyMissed, MissedShare
from cvcrc_cli.losses.user import UserLoss
from cvcrc_cli.methods import METHODS
from cvcrc_cli.models.frozen import kernels, scales, stages
from cvcrc_cli.models.frozen.blend import outputs
from cvcrc_cli.models.frozen.blend.model import SmoothBlend
from cvcrc_cli.models.frozen.pickled import Pickled
from cvcrc_cli.models.frozen.preprocessing import Pipeline
from cvcrc_cli.models.frozen.recurrent import Recurrent
from cvcrc_cli.models.frozen.smooth_scale import SmoothScale
from cvcrc_cli.models.frozen.trees import Trees
from cvcrc_cli.tasks import TASKS
from cvcrc_cli.tracking.state.method import Tracked

KINDS: dict[str, type] = {
    **TASKS,
    **METHODS,
    Tracked.name: Tracked,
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
