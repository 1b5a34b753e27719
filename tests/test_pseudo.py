import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ckt_nb import Boxes, ReliabilityWarning, pseudo_observations


@pytest.fixture
def x():
    values = np.random.default_rng(0).integers(6, size=(30, 2)).astype(float)
    return pd.DataFrame(values, columns=["a", "b"], index=[f"r{i}" for i in range(30)])


def slow(values):
    return stats.rankdata(values, axis=0) / (len(values) + 1)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(-9, 9), st.integers(0, 1)), max_size=40))
def test_mid_ranks_agree_with_scipy(rows):
    table = np.array([(0, 0, 0), (1, 1, 0), (0, 0, 1), (1, 1, 1), *rows])
    u = pseudo_observations(table[:, :2], table[:, 2]).to_numpy()
    for inside in table[:, 2] == 0, table[:, 2] == 1:
        np.testing.assert_allclose(u[inside], slow(table[inside, :2]))


def test_a_monotone_change_within_a_box_changes_nothing(x):
    labels, before = np.arange(30) % 2, x.copy()
    moved = x.copy()
    moved[labels == 1] = np.exp(x[labels == 1]) + 100
    pd.testing.assert_frame_equal(pseudo_observations(moved, labels), pseudo_observations(x, labels))
    pd.testing.assert_frame_equal(x, before)


def test_rows_in_no_box_are_nan(x):
    u = pseudo_observations(x, {"first": np.arange(30) < 10})
    assert u.index.equals(x.index) and u.columns.equals(x.columns) and u[10:].isna().all(axis=None)
    np.testing.assert_allclose(u[:10], slow(x[:10]))


def test_overlapping_boxes_are_stacked(x):
    u = pseudo_observations(x, {"early": np.arange(30) < 20, "late": np.arange(30) >= 10})
    assert u.loc["late"].index.equals(x.index[10:])
    np.testing.assert_allclose(u.loc["early"], slow(x[:20]))
    np.testing.assert_allclose(u.loc["late"], slow(x[10:]))


def test_labels_are_aligned_by_index(x):
    labels = pd.Series(np.arange(30) // 10, x.index)
    for shuffled in labels.sample(frac=1, random_state=0), Boxes.from_labels(labels[::-1]):
        pd.testing.assert_frame_equal(pseudo_observations(x, shuffled), pseudo_observations(x, labels))
    with pytest.raises(ValueError, match="index"):
        pseudo_observations(x, labels.reset_index(drop=True))


@pytest.mark.parametrize(
    "column",
    [
        [np.inf, -np.inf, 0.0],
        np.array([3, 1, 2]) + 2**60,
        np.array([2**64 - 1, 1, 2**64 - 2], dtype=np.uint64),
        pd.array([2**60 + 3, 2**60 + 1, 2**60 + 2], dtype="Int64"),
        pd.Categorical(["high", "low", "mid"], ["low", "mid", "high"], ordered=True),
        pd.to_datetime(["2022-01-01", "2020-01-01", "2021-01-01"]).tz_localize("Europe/Paris"),
    ],
)
def test_every_ordered_type_is_ranked(column):
    u = pseudo_observations(pd.DataFrame({"a": column, "b": [True, False, False]}), [0, 0, 0])
    assert u.to_numpy().T.tolist() == [[0.75, 0.25, 0.5], [0.75, 0.375, 0.375]]


def test_missing_values(x):
    x.iloc[0, 0], labels = np.nan, ["k", None] + ["k"] * 28
    with pytest.raises(ValueError, match="2 of 30 rows"):
        pseudo_observations(x, labels)
    with pytest.warns(ReliabilityWarning, match="2 rows"):
        u = pseudo_observations(x, labels, nan_policy="omit")
    assert u.index.equals(x.index[2:])
    np.testing.assert_allclose(u, slow(x[2:]))


def test_bad_input_is_named(x):
    with pytest.raises(TypeError, match="'c'"):
        pseudo_observations(x.assign(c="text"), np.zeros(30))
    with pytest.raises(ValueError, match="'c' is constant in box 'k'"):
        pseudo_observations(x.assign(c=1), ["k"] * 30)
    with pytest.raises(ValueError, match="'lone' has 1 row"):
        pseudo_observations(x, ["lone"] + ["k"] * 29)
    with pytest.raises(ValueError, match="29 rows"):
        pseudo_observations(x, ["k"] * 29)
