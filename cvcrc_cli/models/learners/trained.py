"""A user's estimator that is trained already."""

from cvcrc_cli.models.learners.base import Fit, TrainingSet
from cvcrc_cli.models.learners.estimators import UserModel
from cvcrc_cli.models.learners.user import UserEstimator, UsersTable


class TrainedEstimator(UserEstimator):
    def __init__(self, model: UserModel, seed: int, table: UsersTable) -> None:
        super().__init__(model, seed, table)
        self.estimator = model.estimator

    def learn(self, training: TrainingSet) -> Fit:
        return self.as_trained(self.estimator, training)
