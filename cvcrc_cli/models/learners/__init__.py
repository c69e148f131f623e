"""The learners, by the names that `--model` takes."""

from cvcrc_cli.basics.errors import OptionError
from cvcrc_cli.basics.options import ModelOptions, require_choice
from cvcrc_cli.basics.schema import TargetType
from cvcrc_cli.basics.usercode import names_code
from cvcrc_cli.models.learners.auto.learner import Auto
from cvcrc_cli.models.learners.base import Learner
from cvcrc_cli.models.learners.estimators import UserModel
from cvcrc_cli.models.learners.least_squares import LeastSquares
from cvcrc_cli.models.learners.recurrent import RecurrentNetwork
from cvcrc_cli.models.learners.ridge import Ridge
from cvcrc_cli.models.learners.scikit import Boosting, Forest, Logistic
from cvcrc_cli.models.learners.user import UserEstimator

GIVEN = "given"
"""No learner: the predictions are in the table already."""
PRETRAINED = "chronos"
"""No learner either: a pretrained model forecasts each series from its past."""

LEARNERS: dict[str, type[Learner]] = {
    "auto": Auto,
    "least-squares": LeastSquares,
    "ridge": Ridge,
    "logistic": Logistic,
    "forest": Forest,
    "boosting": Boosting,
    "rnn": RecurrentNetwork,
}


def check_model_name(name: object) -> None:
    if not isinstance(name, str):
        return
    if name.endswith((".joblib", ".pkl", ".pickle")):
        raise OptionError(
            "--model takes the name of an estimator in a module, and not a file.",
            f"In mine.py, write `import joblib; model = joblib.load({name!r})`. "
            "Then use --model mine:model --prefit.",
        )
    if not names_code(name):
        require_choice(name, [*LEARNERS, GIVEN, PRETRAINED, "package.module:Name"], "--model")


def _name_of(options: ModelOptions, target_type: TargetType) -> str:
    return str(LEARNERS[options.name].substitutes.get(target_type, options.name))


def learner_class(options: ModelOptions, target_type: TargetType) -> type[Learner]:
    """For a model that is trained here."""
    is_built_in = not isinstance(options, UserModel)
    return LEARNERS[_name_of(options, target_type)] if is_built_in else UserEstimator


def make_learner(options: ModelOptions, target_type: TargetType, seed: int) -> Learner:
    if isinstance(options, UserModel):
        return UserEstimator(options, seed)
    learner = LEARNERS[name := _name_of(options, target_type)]
    if target_type not in learner.target_types:
        suitable = [other for other in LEARNERS if target_type in LEARNERS[other].target_types]
        raise OptionError(
            f"--model {name} cannot predict {target_type}.", f"Use one of {', '.join(suitable)}."
        )
    return learner(name, options.params, seed)
