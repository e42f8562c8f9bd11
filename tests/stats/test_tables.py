"""Tests of people read labels, gaps and levels as pandas and R do."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from mne_harmoni.stats import (
    compare_groups,
    compare_networks,
    correlate_networks,
    linear_model,
)

WHO, NODES = [f"p{k}" for k in range(16)], ["Oz", "Cz", "Fz"]
TABLE = pd.DataFrame({"group": [*"ab"] * 8}, WHO)
VALUES = pd.DataFrame(np.random.default_rng(0).normal(size=(16, 3)), WHO, NODES)
NETWORKS = np.random.default_rng(1).uniform(0.1, 0.5, (32, 3, 3))


def welch(values):
    a, b = np.asarray(values)[::2], np.asarray(values)[1::2]
    return stats.ttest_ind(b, a, equal_var=False, nan_policy="omit").statistic


def shuffled(table):
    return table.sample(frac=1, random_state=0)


def t_of(values, table=TABLE):
    return linear_model(values, table, "group")["group"].statistic


def test_rows_are_matched_by_an_index_or_a_column():
    numbers = dict(zip(WHO, range(101, 117), strict=True))
    for values, table in (
        (shuffled(VALUES), TABLE),
        (VALUES, shuffled(TABLE.reset_index(names="who"))),
        (VALUES.rename_axis("who"), shuffled(TABLE).reset_index(names="who")),
        (
            VALUES.rename(numbers),
            shuffled(TABLE.rename(numbers)).reset_index(names="ID"),
        ),
        (VALUES, TABLE.reset_index(drop=True)),
    ):
        assert_allclose(t_of(values, table), welch(VALUES))


def test_rows_that_cannot_be_matched_are_refused():
    plain = TABLE.reset_index(drop=True)
    for values, table in (
        (VALUES.rename(str.upper), TABLE),
        (VALUES.reset_index(drop=True), shuffled(plain)),
        (VALUES.set_axis([*"xy"] * 8), TABLE.set_axis([*"yx"] * 8)),
        (VALUES.to_numpy(), {"group": TABLE.group, "age": shuffled(VALUES.Oz)}),
    ):
        with pytest.raises(ValueError, match="Give both one index"):
            t_of(values, table)


def test_a_list_of_series_is_matched_by_node():
    rows = [
        row.sample(frac=1, random_state=k)
        for k, (_, row) in enumerate(VALUES.iterrows())
    ]
    rows[0] = rows[0].drop("Cz")
    found = linear_model(rows, TABLE, "group")["group"]
    expected = VALUES.copy()
    expected.loc["p0", "Cz"] = np.nan
    assert sorted(found.names) == sorted(NODES)
    assert_allclose(found.statistic, welch(expected[found.names]))
    with pytest.raises(ValueError, match="none in common"):
        t_of([rows[0].rename(str.upper), *rows[1:]])


def test_labelled_matrices_are_matched_by_node():
    frames = [pd.DataFrame(one, NODES, NODES) for one in NETWORKS[:16]]
    frames[3] = frames[3].iloc[[2, 0, 1], [1, 0, 2]]
    assert_allclose(t_of(frames), welch(NETWORKS[:16]))
    found = compare_groups(frames[::2], frames[1::2])
    assert found.names == NODES
    assert_allclose(found.t, welch(np.arctanh(NETWORKS[:16])))


def test_masks_and_nullable_numbers_are_gaps():
    mask = np.eye(16, 3, dtype=bool)
    masked, gaps = np.ma.array(VALUES + 99 * mask, mask=mask), VALUES.mask(mask)
    nullable = gaps.convert_dtypes()
    for values in masked, list(masked), nullable, nullable.to_numpy().tolist():
        assert_allclose(t_of(values, TABLE.convert_dtypes()), welch(gaps))
    networks = np.ma.array(NETWORKS, mask=np.eye(32, 9).reshape(32, 3, 3))
    expected = welch(np.arctanh(networks.filled(np.nan)))
    assert_allclose(compare_groups(networks[::2], networks[1::2]).t, expected)
    with pytest.raises(ValueError, match="rows '0'"):
        correlate_networks(NETWORKS[:16], masked[:, 0])


def test_scores_and_covariates_must_agree_in_their_labels():
    a, b = NETWORKS[:16], NETWORKS[16:]
    with pytest.raises(ValueError, match="different indices"):
        correlate_networks(a, VALUES.Oz, covariates=shuffled(VALUES[["Cz"]]))
    with pytest.raises(ValueError, match="different indices"):
        compare_networks(a, b, covariates=(VALUES, shuffled(VALUES**2)))
    with pytest.raises(ValueError, match="different indices"):
        compare_networks(pd.Series(list(a), WHO), shuffled(pd.Series(list(b), WHO)))
    for compare in compare_groups, compare_networks:
        found = compare(a, b, covariates=(VALUES, VALUES[NODES[::-1]] ** 2))
        plain = compare(a, b, covariates=(VALUES.to_numpy(), VALUES.to_numpy() ** 2))
        assert_allclose(found.t, plain.t)


@pytest.mark.parametrize("title", ["ID", "Subject ID", "subj", "Participant.ID"])
def test_repeated_people_are_refused(title):
    table = TABLE.assign(**{title: np.arange(16) // 2})
    for own in table, table.set_index(title):
        with pytest.raises(ValueError, match=f"person='{title}'"):
            t_of(VALUES.to_numpy(), own)
        found = linear_model(VALUES.to_numpy(), own, "group", person=title)
        assert_array_equal(found["group"].n_people, 8)


@pytest.mark.parametrize(
    "first, second", [("well", "Worse"), ("9", "10"), ("-2", "-1"), ("état", "fin")]
)
def test_the_order_of_levels(first, second):
    table = {"arm (a, b)": [second, first] * 8}
    (found,) = linear_model(VALUES, table, "C(`arm (a, b)`)").values()
    assert found.labels == [f"{second} - {first}"]
    assert_allclose(found.statistic, -welch(VALUES))


def test_a_level_without_values():
    table, values = TABLE.assign(site=np.repeat([*"xyz"], [6, 6, 4])), VALUES.copy()
    values.iloc[12:, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="no test in 1 of the values"):
        linear_model(values, table, "group * site")
    values.iloc[12:] = np.nan
    found = linear_model(values, table, "group * site")["group"]
    cells = VALUES[:12].groupby([table.group, table.site]).mean()
    assert_allclose(found.effect, (cells.loc["b"] - cells.loc["a"]).mean())


def sessions(rng):
    people = np.arange(48) // 2
    table = pd.DataFrame({"id": people, "group": people < 12, "eyes": [*"ab"] * 24})
    return table.assign(age=rng.integers(20, 70, 24)[people]), rng.normal(size=(48, 2))


@pytest.mark.parametrize(
    "name, older",
    [("age", [1]), ("years", [1] * 3), ("age", [1] * 23), ("Age", [0.1] * 24)],
)
def test_an_age_with_birthdays_counts_as_its_mean(name, older):
    table, values = sessions(np.random.default_rng(0))
    table[name] = table.age + np.ravel([[0] * 24, older + [0] * (24 - len(older))], "F")
    means = table.assign(**{name: table.groupby("id")[name].transform("mean")})
    for formula in f"group * eyes + {name}", f"eyes * {name}":
        found, expected = (
            linear_model(values, own, formula, person="id").to_data_frame()
            for own in (table, means)
        )
        pd.testing.assert_frame_equal(found, expected)


def test_a_year_between_visits_is_still_a_slope_within_people():
    table, values = sessions(np.random.default_rng(0))
    table["age"] += table.eyes == "b"
    found = linear_model(values, table, "age", person="id")
    assert_allclose(found["age"].effect, np.mean(values[1::2] - values[::2], axis=0))


def two_groups():
    table = pd.DataFrame({"subject": [f"s{k}" for k in range(12)]})
    table["group"] = ["a"] * 6 + ["b"] * 6
    return table, np.random.default_rng(0).normal(size=12) + 5 * (table.group == "b")


def test_values_that_name_their_people_are_matched_by_them():
    table, y = two_groups()
    true = y[6:].mean() - y[:6].mean()
    mixed = table[["subject"]].assign(Cz=y).sample(frac=1, random_state=0)
    cube = xr.DataArray(
        mixed.Cz.to_numpy()[:, None, None],
        {"subject": mixed.subject.tolist()},
        ("subject", "a", "b"),
    )
    for values in (mixed.reset_index(drop=True), cube, cube[..., 0], cube[:, 0, 0]):
        assert_allclose(linear_model(values, table, "group")["group"].effect, true)
    with pytest.raises(ValueError, match="column that names people"):
        linear_model(mixed.rename(columns={"subject": "id"}), table, "group")


def test_text_as_people_type_it():
    table, y = two_groups()
    table.loc[[0, 7, 11], "group"] = "a ", " b", "n/a"
    with pytest.warns(RuntimeWarning, match="the rows '11'"):
        found = linear_model(y, table, "group")["group"]
    assert_allclose(found.effect, y[6:11].mean() - y[:6].mean())
    table.loc[11, "group"] = "B"
    with pytest.raises(ValueError, match="differ only in their letter case"):
        linear_model(y, table, "group")
    with pytest.raises(ValueError, match="'age' holds numbers as text"):
        linear_model(y, table.assign(age=[f"{k},5" for k in range(20, 32)]), "age")


@pytest.mark.parametrize("adjustment", ["max", "bonferroni"])
def test_two_people_with_a_wide_spread_against_ten(adjustment):
    table, rng = {"group": ["a"] * 2 + ["b"] * 10}, np.random.default_rng(0)
    values = rng.normal(size=(300, 12)) * np.r_[4, 4, np.ones(10)]
    test = partial(linear_model, adjustment=adjustment, n_permutations=200)
    found = [test(y, table, "group")["group"] for y in values]
    assert np.mean([one.significant for one in found]) < 0.07
    assert np.mean([one.interval.prod() > 0 for one in found]) < 0.07
    assert test(values[0] + 200 * (np.arange(12) < 2), table, "group")[
        "group"
    ].significant
