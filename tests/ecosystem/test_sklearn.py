import doctest
import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import estimator_checks_generator, parametrize_with_checks

import mewls
import mewls.sklearn
from mewls._support.samples import sensor
from mewls.sklearn import MewlsRegressor

# The checks fit random noise, on which a fit rightly warns that it is in doubt.
ON_NOISE = pytest.mark.filterwarnings("ignore::mewls.MewlsWarning")

# The declared exceptions: each of these gives X several columns. They run below on the first column.
SEVERAL_FEATURES = {
    "check_all_zero_sample_weights_error",
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_fit_returns_self",
    "check_estimators_nan_inf",
    "check_estimators_overwrite_params",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_check_is_fitted",
    "check_fit_idempotent",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_readonly_memmap_input",
    "check_regressor_data_not_an_array",
    "check_regressor_multioutput",
    "check_regressors_int",
    "check_regressors_no_decision_function",
    "check_regressors_train",
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weights_list",
    "check_sample_weights_not_an_array",
    "check_sample_weights_not_overwritten",
    "check_sample_weights_pandas_series",
    "check_sample_weights_shape",
    "check_supervised_y_2d",
}


class FirstFeature(MewlsRegressor):
    """The regressor without its refusal of further columns."""

    @staticmethod
    def _feature(X):
        return X[:, 0]

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # the checks' informative column is not the first
        return tags


CHECKS = [check for _, check in estimator_checks_generator(MewlsRegressor())]


def name_of(check):
    return getattr(check, "func", check).__name__


@ON_NOISE
@pytest.mark.parametrize("check", CHECKS, ids=name_of)
def test_each_check_passes_or_meets_the_one_feature_rule(check):
    if name_of(check) not in SEVERAL_FEATURES:
        check(MewlsRegressor())
        return
    with pytest.raises((ValueError, AssertionError)) as caught:
        check(MewlsRegressor())
    assert "takes one feature" in str(caught.getrepr(style="short"))


@ON_NOISE
@parametrize_with_checks(
    [FirstFeature()],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "a weight is a precision, not a count of repeats"
    },
)
def test_checks_on_the_first_feature(estimator, check):
    check(estimator)


def test_parameters_are_those_of_fit():
    options = inspect.signature(mewls.fit).parameters
    wanted = {name: options[name].default for name in options.keys() - {"t", "y", "weights", "progress"}}
    assert MewlsRegressor().get_params() == wanted


def test_same_answer_as_fit():
    sample, weights = sensor(0), np.arange(600) % 3
    model = MewlsRegressor(degree=2).fit(sample.t[:, None], sample.y, sample_weight=weights)
    fit = mewls.fit(sample.t, sample.y, degree=2, weights=weights)
    np.testing.assert_array_equal(model.predict(sample.t[:, None]), fit(sample.t))
    np.testing.assert_array_equal(model.fit_.outliers, fit.outliers)


@pytest.mark.filterwarnings("ignore::mewls.MewlsWarning")  # ten coefficients are too few
def test_grid_search_over_a_pipeline():
    sample = sensor(0)
    table = pd.DataFrame({"site": "north", "hour": sample.t})
    pipeline = make_pipeline(make_column_transformer((StandardScaler(), ["hour"])), MewlsRegressor())
    search = GridSearchCV(
        pipeline,
        {"mewlsregressor__n_coef": [10, 30]},
        scoring="neg_median_absolute_error",
        cv=KFold(3, shuffle=True, random_state=0),
        error_score="raise",
    )
    search.fit(table, sample.y)
    assert search.best_params_ == {"mewlsregressor__n_coef": 30}
    assert np.sqrt(np.mean((search.predict(table) - sample.truth) ** 2)) < 0.15


def test_the_docstring_example():
    assert doctest.testmod(mewls.sklearn).failed == 0
