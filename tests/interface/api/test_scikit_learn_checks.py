import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import cvcrc_cli as cv

EXPECTED_FAILURES = {
    "check_fit2d_1sample": "One row is too few for any guarantee, and the error says so in "
    "other words than the check looks for.",
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [  # The checks' tables have as few as ten rows, so alpha is large.
        cv.RiskControlRegressor("ridge", alpha=0.4, conformity_score="residual"),
        cv.RiskControlClassifier("logistic", alpha=0.4, folds=2),
    ],
    expected_failed_checks=lambda _: EXPECTED_FAILURES,
)
def test_the_estimators_follow_scikit_learns_rules(estimator, check):
    check(estimator)
