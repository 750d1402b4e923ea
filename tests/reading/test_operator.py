"""Coefficients, responses and shares, against statsmodels, dense algebra and known truths."""

import functools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from comparison import coefficients as known
from statsmodels.tsa.api import VAR

import tvar_jax as tv
from tests.core.systems import rest_covariance

UNITS = np.array([1.0, 5.0, 0.5])
PLAIN = tv.Constant(ridge=0)


@functools.cache
def plain():
    values = 7 + UNITS * known.system(0, T=400)[0].T
    data = pd.DataFrame(values, pd.date_range("2020", periods=400, name="day"), list("abc"))
    return data, tv.fit(data, 3, 2, dynamics=PLAIN, standardize=True), VAR(values).fit(2)


@functools.cache
def low_rank():
    """Twelve series of rank 3, with their operators and their errors' covariance in full."""
    random = np.random.default_rng(1)
    noise = random.normal(size=(12, 401)) * random.uniform(0.3, 1, (12, 1))
    S = random.normal(size=(12, 3)) @ known.system(1, T=400)[0] + noise[:, 1:] + 0.6 * noise[:, :-1]
    fit = tv.fit(S, 3, 2, dynamics="constant")
    W, G, bank, remainder = fit.model.W, fit.model.G[0], fit.model.bank, fit.model.remainder
    within = np.einsum("amb,lm->lab", G[:, 1:].reshape(3, -1, 3), bank)
    A = W @ within @ W.T + remainder[:, None, None] * (np.eye(12) - W @ W.T)
    powers = [np.eye(12), A[0]]
    for _ in range(5):
        powers.append(A[0] @ powers[-1] + A[1] @ powers[-2])
    modes, K, own = fit.model.noise
    return fit, A, np.array(powers), K @ modes @ K.T + rest_covariance(W, own)


def test_coefficients_and_their_bands_are_those_of_least_squares_in_the_datas_units():
    data, fit, peer = plain()
    for source, target, lag in (("b", "a", 1), (0, 2, 2), ("c", "c", 1)):
        j, i = (data.columns.get_loc(k) if isinstance(k, str) else k for k in (source, target))
        found = fit.coefficient(source, target, lag, level=0.95)
        assert found.index.equals(data.index[2:])
        np.testing.assert_allclose(found["estimate"], peer.coefs[lag - 1, i, j], rtol=1e-6)
        half = 1.96 * peer.stderr[1 + 3 * (lag - 1) + j, i]
        np.testing.assert_allclose(found["upper"] - found["lower"], 2 * half, rtol=0.03)


@pytest.mark.parametrize("orthogonal", [False, True])
def test_responses_are_statsmodels(orthogonal):
    assert known.response_miss(known.growth_rates(), 2, orthogonal) < 1e-6


def test_the_bands_of_responses_are_statsmodels():
    data, fit, peer = plain()
    errors = peer.irf(5).stderr(orth=True)
    for j, name in enumerate(data):
        found = fit.response(name, 5, at="2020-03-01", level=0.95, orthogonal=True)
        assert found.lower.index.equals(pd.date_range("2020-03-01", periods=6))
        width = (found.upper - found.lower) / (2 * 1.96)
        np.testing.assert_allclose(width / UNITS, errors[:, :, j] / UNITS, rtol=0.05, atol=2e-3)


def test_the_shares_are_statsmodels_and_survive_saving(tmp_path):
    data, fit, peer = plain()
    fit.save(tmp_path / "fit.npz")
    for each in (fit, tv.load(tmp_path / "fit.npz")):
        table = each.influence(6)
        assert list(table.index) == list(table.columns) == list(data)
        np.testing.assert_allclose(table, known.shares(peer, 6), atol=1e-6)
        np.testing.assert_allclose(each.connectedness(6), 1 - np.trace(table) / 3)


def test_at_low_rank_all_equals_dense_algebra_and_the_rank_is_named():
    fit, A, powers, noise = low_rank()
    says = np.sum((powers[:6] @ noise) ** 2, axis=0) / np.diag(noise)

    def warned(method, *arguments, **options):
        with pytest.warns(UserWarning, match="At rank 3 the modes hold only a part.*rank=12"):
            return method(*arguments, **options)

    table, total = warned(fit.influence, 6), warned(fit.connectedness, 6)
    weight, _ = warned(fit.coefficient, 4, 7, 2), warned(fit.test_causality, 4, 7)
    own, ordered = (warned(fit.response, 5, 6, orthogonal=way).estimate for way in (False, True))
    # The covariance is that of the errors at hand, which differs a little from the model's.
    np.testing.assert_allclose(table, says / says.sum(axis=1, keepdims=True), atol=0.01)
    np.testing.assert_allclose(total, 1 - np.trace(table) / 12)
    np.testing.assert_allclose(weight["estimate"], A[1, 7, 4])
    size = fit.model.units.size
    first = np.linalg.cholesky(noise)[:, 5], noise[:, 5] / noise[5, 5] ** 0.5
    for found, shock in zip((ordered, own), first, strict=True):
        np.testing.assert_allclose(found, (powers @ found[:, 0]).T, atol=1e-9)
        np.testing.assert_allclose(found[:, 0], size * shock, atol=0.05 * size * shock[5])


def test_the_published_table_is_found(data_folder):
    data = known.volatilities().reset_index(drop=True)
    table = 100 * tv.fit(data, 4, 4, dynamics="constant").influence(10)
    np.testing.assert_allclose(table, known.PUBLISHED, atol=0.01)


def test_a_sine_is_followed_more_closely_than_by_a_rolling_regression():
    errors, covered, swings = [], [], []
    for S, A in (known.system(seed, 0.4, T=512) for seed in range(8)):
        fit, true = tv.fit(S, 3, dynamics="smooth"), A[1:, 0, 1]
        band = fit.coefficient(1, 0)
        others = (known.rolling_weight(S, window) for window in (80, 110, 150, 200))
        errors.append([np.mean((each - true) ** 2) for each in (band["estimate"], *others)])
        covered.append(np.mean((band["lower"] < true) & (true < band["upper"])))
        swings.append(fit.coefficient(0, 1)["estimate"].std())
        assert fit.test_constancy().pvalue < 0.05
        assert fit.test_causality(1, 0).pvalue < 0.05  # although its mean is zero
    assert np.argmin(np.mean(errors, axis=0)) == 0
    assert 0.8 < np.mean(covered) < 0.99
    assert np.mean(swings) < 0.06


def test_connectedness_follows_the_correlation_of_the_errors():
    S = np.random.default_rng(0).normal(size=(3, 500))
    S[:, 250:] += np.random.default_rng(1).normal(size=250)
    fit = tv.fit(S, 3, dynamics="smooth")
    total = fit.connectedness()
    # With correlations of a half, each of two others has a quarter of a series' own say.
    assert total[:150].mean() < 0.08
    assert total[350:].mean() == pytest.approx(1 / 3, abs=0.08)
    assert total[400] == pytest.approx(1 - np.trace(fit.influence(at=400)) / 3)
    early, late = (fit.response(0, 0, at=time).estimate[0, 0] for time in (50, 450))
    assert (early, late) == pytest.approx((1, 2**0.5), rel=0.15)


def test_true_hypotheses_stand_when_the_noise_triples_and_false_ones_fall():
    chances = []
    for seed in range(40):
        fit = tv.fit(known.system(seed, louder=3, T=500)[0], 3, dynamics=PLAIN)
        tests = fit.test_constancy(), fit.test_causality(2, 1), fit.test_whiteness()
        chances.append([each.pvalue for each in tests])
    assert np.all(np.sum(np.array(chances) < 0.05, axis=0) <= 5)
    np.testing.assert_allclose(np.median(chances, axis=0), 0.5, atol=0.25)
    assert fit.test_causality(0, 1).pvalue < 0.01
    echoed = np.random.default_rng(0).normal(size=(3, 505))
    statistic, pvalue = tv.fit(echoed[:, 5:] + echoed[:, :-5], 3, dynamics=PLAIN).test_whiteness()
    assert statistic > 5
    assert pvalue < 1e-4


def test_what_shrinkage_or_a_mean_hides_is_named_and_the_band_holds_it():
    data, _, peer = plain()
    with pytest.warns(UserWarning, match="shrinkage hides.*ridge=0"):
        band = tv.fit(data, 3, 2, dynamics=tv.Constant(ridge=1.0)).coefficient("a", "a").iloc[0]
    assert band["estimate"] < peer.coefs[0, 0, 0] - 0.2 < peer.coefs[0, 0, 0] < band["upper"]
    with pytest.warns(UserWarning, match="large mean.*center=True"):
        tv.fit(data, 3, 2, dynamics=PLAIN, center=False).influence()


def test_on_a_grid_a_response_is_a_series_of_maps():
    S = known.system(2, T=400)[0]
    values = (np.random.default_rng(0).normal(size=(12, 3)) @ S).T.reshape(400, 3, 4)
    values[:, 0, 0] = np.nan
    coords = {
        "time": pd.date_range("2020", periods=400),
        "lat": [0.0, 10, 20],
        "lon": np.arange(4.0),
    }
    fit, cell = tv.fit(xr.DataArray(values, coords), 3, dynamics=PLAIN), {"lat": 9, "lon": 2}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "At rank")
        found = fit.response(cell, 4).estimate
        figure = fit.plot("response", source=cell, steps=4)
        assert fit.influence().shape == (11, 11)
    assert found.dims == ("time", "lat", "lon")
    assert int(found.isnull().sum()) == 5
    assert [ax.get_title("left") for ax in figure.axes][:2] == ["after 0 steps", "after 1 step"]
    with pytest.raises(tv.InputError, match="has no value"):
        fit.response({"lat": 0, "lon": 0}, 4)


def test_the_figures_show_the_answers_and_keep_labels_as_text():
    data, _, _ = plain()
    fit = tv.fit(data.rename(columns={"a": "$x^$"}), 3, 2, dynamics=PLAIN, standardize=True)
    figures = [fit.plot("influence"), fit.plot("response", source="$x^$", steps=5)]
    figures += [fit.plot("coefficient", source="$x^$", target="b"), fit.plot("connectedness")]
    for figure in figures:
        figure.draw_without_rendering()
    written = [float(text.get_text()) for text in figures[0].axes[0].texts]
    np.testing.assert_allclose(written, 100 * fit.influence().to_numpy().ravel(), atol=0.051)
    curve = figures[1].axes[1].lines[-1].get_ydata()
    np.testing.assert_allclose(curve, fit.response(0, 5).estimate["b"])


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.coefficient("z", "a"), "source='z' does not name"),
        (lambda fit: fit.coefficient("a", 3), "target=3 does not name"),
        (lambda fit: fit.coefficient("a", "b", lag=3), "lags 1 to 2.*higher order"),
        (lambda fit: fit.response("a", 5, level=90), "between 0 and 1"),
        (lambda fit: fit.response("a", 5, at="1999"), "not one of the fitted times"),
        (lambda fit: fit.influence(0), "steps"),
        (lambda fit: fit.plot("response"), "source="),
        (lambda _: tv.fit(plain()[0][:16], 3, 2, dynamics=PLAIN).test_constancy(), "too short"),
        (lambda _: tv.fit(plain()[0], 3).influence(), "dynamics='free'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*spikes")
def test_a_bad_question_is_refused(ask, message):
    with pytest.raises(tv.InputError, match=message):
        ask(plain()[1])
