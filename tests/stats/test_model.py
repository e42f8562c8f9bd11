"""The linear model, against statsmodels, pingouin and known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain import ALPHA, as_raw, rhythm, warp
from scipy import stats

import mne_harmoni as mh
from mne_harmoni.stats import linear_model

with warnings.catch_warnings(action="ignore"):
    import pingouin
    from statsmodels.formula.api import ols
    from statsmodels.stats.oneway import anova_oneway

# pingouin uses a keyword that pandas has deprecated.
pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")
SEEDS = pytest.mark.parametrize("seed", range(3))


def study(seed, sizes=(7, 12), levels=("a", "b")):
    """Return skewed values with people's own levels, and a spread for each group."""
    rng, groups = np.random.default_rng(seed), np.repeat(range(len(sizes)), sizes)
    people = pd.DataFrame(
        {"id": range(len(groups)), "group": [f"g{k}" for k in groups]}
        | {"age": rng.normal(40, 9, len(groups)), "own": rng.normal(size=len(groups))}
    )
    table = people.merge(pd.DataFrame({"eyes": list(levels)}), how="cross")
    noise = rng.gamma(3, size=len(table)) * (1 + groups[table.id])
    y = 3 * table.own + noise + table.age / 9 + (table.eyes == "b")
    return table.assign(y=y).sample(frac=1, random_state=seed)


def fit(table, formula, **options):
    return linear_model(table.y, table, formula, person="id", **options)


def figures(term):
    return np.ravel([term.effect, *term.interval, term.statistic, term.dof])


def scipys(result, effect):
    return [effect, *result.confidence_interval(), result.statistic, result.df]


@SEEDS
def test_two_groups_and_pairs(seed):
    table = study(seed)
    a, b = (own.y for _, own in table[table.eyes == "a"].groupby("group"))
    term = fit(table[table.eyes == "a"], "group")["group"]
    welch = stats.ttest_ind(b, a, equal_var=False)
    assert_allclose(figures(term), scipys(welch, b.mean() - a.mean()))
    assert_allclose(term.effect_size, pingouin.compute_effsize(b, a))
    assert (term.labels, term.n_people) == (["g1 - g0"], 19)

    wide = table.pivot(index="id", columns="eyes", values="y")
    term, change = fit(table, "eyes")["eyes"], wide.b - wide.a
    expected = scipys(stats.ttest_rel(wide.b, wide.a), change.mean())
    assert_allclose(figures(term), expected)
    assert_allclose(term.effect_size, change.mean() / change.std())
    assert_allclose(figures(linear_model(change, wide, "1")["1"]), expected)


@SEEDS
def test_a_mixed_design(seed):
    table = study(seed, (9, 9))
    theirs = pingouin.mixed_anova(table, "y", "eyes", "id", "group").F
    assert_allclose(
        [t.statistic[0] ** 2 for t in fit(table, "group*eyes").values()], theirs
    )

    table = study(seed)  # unequal groups count alike, and keep their own variances
    wide = table.pivot(index=["id", "group"], columns="eyes", values="y").reset_index()
    theirs = ols("I(b - a) ~ C(group, Sum)", wide).fit(cov_type="HC2")
    ours = fit(table, "group * eyes")
    assert_allclose(ours["eyes"].statistic, theirs.tvalues.iloc[0])
    assert_allclose(ours["eyes:group"].statistic, -theirs.tvalues.iloc[1])
    assert_allclose(ours["group:eyes"].effect, -2 * theirs.params.iloc[1])


@SEEDS
def test_three_conditions_three_groups_and_planned_contrasts(seed):
    table = study(seed, (5, 8, 11), "abc")
    bend = {"bend": {"eyes": {"a": -0.5, "b": 1, "c": -0.5}}}
    ours = fit(table, "eyes", contrasts=bend)
    theirs = pingouin.rm_anova(table, "y", "eyes", "id")
    assert_allclose(
        [ours["eyes"].statistic, ours["eyes"].dof], theirs[["F", "ddof2"]].T
    )
    wide = table.pivot(index="id", columns="eyes", values="y")
    limits = stats.ttest_rel(wide.c, wide.a).confidence_interval()
    assert ours["eyes"].labels == ["b - a", "c - a"]
    assert_allclose(ours["eyes"].interval[:, 1, 0], limits)
    own = wide.b - (wide.a + wide.c) / 2
    assert_allclose(
        figures(ours["bend"]), scipys(stats.ttest_1samp(own, 0), own.mean())
    )

    means = table.groupby(["id", "group"]).y.mean().reset_index()
    theirs = anova_oneway(means.y, means.group, use_var="bf")
    term = fit(table, "group * eyes")["group"]
    assert_allclose([*term.statistic, *term.dof], [theirs.statistic, theirs.df[1]])


@SEEDS
def test_a_covariate(seed):
    table = study(seed, levels="a")
    theirs = ols("y ~ group + age", table).fit(cov_type="HC2", use_t=True)
    ours = fit(table, "group + age")
    assert_allclose([t.effect[0] for t in ours.values()], theirs.params[1:])
    assert_allclose([t.statistic[0] for t in ours.values()], theirs.tvalues[1:])
    assert_allclose(ours["age"].interval[:, 0], theirs.conf_int().loc["age"])
    coded = table.assign(group=table.group == "g1").astype({"group": float})
    r = pingouin.partial_corr(coded, "age", "y", "group").r
    assert_allclose(ours["age"].effect_size, r)


def test_a_dose_within_people_is_kept_apart_from_that_between_them():
    rng, people = np.random.default_rng(0), np.repeat(range(12), 3)
    table = pd.DataFrame({"id": people, "dose": 3 * people + rng.uniform(0, 3, 36)})
    table["y"] = 9 * people - table.dose + rng.normal(0, 0.2, 36)
    ours = fit(table, "dose")
    assert_allclose(
        ours["dose"].effect, ols("y ~ dose + C(id)", table).fit().params.dose
    )
    assert_allclose([t.effect[0] for t in ours.values()], [-1, 2], atol=0.15)
    assert list(ours) == ["dose", "dose (between)"]
    assert all(term.significant.all() for term in ours.values())


@SEEDS
def test_missing_sessions_values_and_repeated_runs(seed):
    table = study(seed, levels="abc")
    some = table.iloc[9:]
    fixed = ols("y ~ eyes + C(id)", some).fit().params
    assert_allclose(fit(some, "eyes")["eyes"].effect[:, 0], fixed[1:3])
    twice = pd.concat([table.assign(y=table.y + k) for k in (-1, 1)])
    gaps = np.c_[table.y, table.y.where(table.id != 3), np.nan * table.y]
    ours = linear_model(gaps, table, "group * eyes", person="id")
    for column, same in enumerate((twice, table[table.id != 3])):
        for name, term in fit(same, "group * eyes").items():
            assert_allclose(ours[name].statistic[column], term.statistic[0])
    assert_array_equal(ours["eyes"].n_people, [19, 18, np.nan])
    assert not ours["eyes"].significant[2]
    assert linear_model(gaps[:, 2], table, "eyes", person="id").to_data_frame().empty


@pytest.mark.parametrize("correction", ["max", "bonferroni", "fdr"])
@pytest.mark.slow
def test_an_interaction_is_not_made_by_main_effects(correction):
    table, hits = study(0, (8, 20)), []
    ill, shut = (table.group == "g0").to_numpy(), (table.eyes == "b").to_numpy()
    for seed in range(100):
        rng = np.random.default_rng(seed)
        noise = (rng.gamma(2, size=(56, 30)) - 2) * (1 + ill[:, None])
        values = noise + (5 * ill + 4 * shut)[:, None]
        values[:, 0] += 8 * ill * shut
        options = {"adjustment": correction, "n_permutations": 59, "random_state": seed}
        both = [values, values[:, 1:]]
        found = [
            linear_model(v, table, "group*eyes", person="id", **options) for v in both
        ]
        hits.append(
            [
                f["group:eyes"].significant[k].any()
                for f, k in zip(found, (0, ...), strict=True)
            ]
        )
    power, false = np.sum(hits, axis=0)
    assert power > 70
    assert 0 < false <= 10


def test_signed_edges_keep_their_sign_and_make_a_table():
    rng, table = np.random.default_rng(0), {"score": np.arange(20.0)}
    changes = rng.normal(size=(20, 3, 3))
    changes[:, 0, 2] -= table["score"]
    for correction in ("max", "nbs"):
        result = linear_model(changes, table, "score", adjustment=correction)
        (row,) = result.to_data_frame().query("pvalue <= 0.05").itertuples()
        assert (row.seed, row.target, row.n_people) == (0, 2, 20)
        assert row.low < -1 < row.high
    frame = pd.DataFrame(changes[:, 0], columns=["Fz", "Cz", "Oz"])
    result = linear_model(frame, table, "score")
    assert result.to_data_frame().nsmallest(1, "pvalue").node.item() == "Oz"
    assert repr(result) == "<LinearModel | significant in score: 1 of 3>"
    with pytest.raises(ValueError, match="drop their sign.*linear_model"):
        mh.stats.compare_groups(changes[:10] / 30, changes[10:] / 30)


def network(seed, coupling, **options):
    rng = np.random.default_rng(seed)
    x = rhythm(rng, (3, 3000), (9, 11), 100.0)
    data = x.real + rng.standard_normal(x.shape)
    data[2] += coupling * warp(x[0], 2).real
    options = {"correction": "harmoni"} | options
    return mh.harmonic_networks(as_raw(data, 100.0), ALPHA, **options)


def test_networks():
    table = study(0, (7, 9)).reset_index()
    sizes = 0.4 * ((table.group == "g1") & (table.eyes == "b"))
    people = [network(*both) for both in sizes.items()]
    result = linear_model(people, table, "group * eyes", person="id")
    found = result.to_data_frame().query("pvalue <= 0.05 and term == 'group:eyes'")
    assert found[["seed", "target"]].to_numpy().tolist() == [["ch0", "ch2"]]
    for odd, message in (
        (people[5], "repeats"),
        (network(99, 0, n=3), "one ratio"),
        (network(99, 0, correction="strict"), "one correction"),
    ):
        with pytest.raises(ValueError, match=message):
            linear_model([odd, *people[1:]], table, "group", person="id")
        with pytest.raises(ValueError, match=message):
            mh.stats.compare_groups([odd, *people[1:8]], people[8:])
        with pytest.raises(ValueError, match=message):
            mh.stats.compare_networks([odd, *people[1:8]], people[8:16])
        with pytest.raises(ValueError, match=message):
            mh.stats.correlate_networks([odd, *people[1:]], table.age)


@pytest.mark.parametrize("levels", ["ab", "abc"])
def test_rounding_is_no_effect(levels):
    table = study(0, levels=levels).assign(y=lambda t: 1e3 + t.own)
    found = fit(table, "group * eyes")
    assert np.isnan([found[name].pvalues for name in ("eyes", "group:eyes")]).all()
    assert np.isnan(fit(table.assign(y=0.1), "group")["group"].pvalues)


def test_a_test_that_cannot_succeed_says_so():
    with pytest.warns(RuntimeWarning, match="smallest possible p-value is 0.062"):
        assert fit(study(0, (5,)), "eyes")["eyes"].smallest_pvalue == 1 / 16
    with pytest.warns(RuntimeWarning, match="6 people"):
        assert fit(study(0, (3, 3)), "group")["group"].smallest_pvalue == 0.1


def test_numbers_as_levels_odd_names_and_gaps():
    table = study(0, (6, 6, 6), "a").assign(arm=lambda t: t.group.str[1].astype(int))
    table["arm no"] = pd.Categorical(table.group, ["g2", "g0", "g1"])
    named = fit(table, "`arm no`")["arm no"]
    assert named.labels == ["g0 - g2", "g1 - g2"]
    assert_allclose(named.statistic, fit(table, "C(arm)")["arm"].statistic)
    with pytest.warns(RuntimeWarning, match="gaps in table"):
        assert (
            fit(table.assign(age=table.age.mask(table.id == 0)), "age")["age"].n_people
            == 17
        )


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("group *", {}, "cannot be read"),
        ("y ~ group", {}, "has a ~"),
        ("group + (1|id)", {}, "model"),
        ("group - 1", {}, "no constant"),
        ("group:eyes", {}, "needs its parts"),
        ("np.log(age)", {}, "column of its own"),
        ("sex", {}, "lacks 'sex'"),
        ("age + months", {}, "cannot be told"),
        ("site", {}, "same for everyone"),
        ("eyes", {"contrasts": {"x": {"eyes": {"a": 1}}}}, "add up to 0"),
        ("eyes", {"contrasts": {"x": {"group": {"g0": 1, "g1": -1}}}}, "one term"),
        ("eyes", {"person": None}, "person='id'"),
    ],
)
def test_errors(formula, options, message):
    table = study(0).assign(months=lambda t: 12 * t.age, site="x")
    with pytest.raises(ValueError, match=message):
        linear_model(table.y, table, formula, **{"person": "id"} | options)
    with pytest.raises(ValueError, match="37 rows"):
        linear_model(table.y[1:], table, "eyes", person="id")
