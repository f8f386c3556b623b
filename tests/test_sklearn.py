import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import pennylane_qbm as qbm
from pennylane_qbm.sklearn import QBMClassifier, QBMDensity


@parametrize_with_checks([QBMDensity(2, max_iter=5), QBMClassifier(2, max_iter=20)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_classifier_beats_logistic_regression_on_the_digits():
    pixels, digits = load_digits(return_X_y=True)
    train, test, known, asked = train_test_split(pixels > 7, digits, random_state=0)
    linear = LogisticRegression(max_iter=1000).fit(train, known).score(test, asked)
    assert QBMClassifier(random_state=0).fit(train, known).score(test, asked) > linear


def test_class_probabilities_are_the_models_conditionals():
    inputs = np.random.default_rng(0).integers(2, size=(40, 2))
    classifier = QBMClassifier(2, random_state=0).fit(
        inputs, np.array(["a", "b"])[inputs.sum(1) % 2]
    )
    joint = classifier.result_.probabilities(given={0: 1, 1: 0})[[2, 1]]
    assert_allclose(classifier.predict_proba([[1, 0]])[0], joint / joint.sum())
    assert classifier.predict([[1, 0], [1, 1]]).tolist() == ["b", "a"]


def test_a_search_finds_that_hidden_units_help_and_their_features_classify():
    teacher = qbm.Result(qbm.QBM.classical(4, 1), [0] * 5 + [-1.0] * 4)
    rows = teacher.sample(400, seed=0)
    search = GridSearchCV(QBMDensity(random_state=0), {"n_hidden": [0, 1]}, cv=2).fit(rows)
    assert search.best_params_ == {"n_hidden": 1}
    assert search.best_score_ == pytest.approx(teacher.log_likelihood(rows).mean(), abs=0.1)
    assert search.best_estimator_.sample(5).shape == (5, 4)
    clear = rows[rows.sum(axis=1) != 2]
    pipeline = make_pipeline(QBMDensity(1, random_state=0), LogisticRegression())
    assert pipeline.fit(clear, clear.sum(axis=1) > 2).score(clear, clear.sum(axis=1) > 2) == 1
