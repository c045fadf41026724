import numpy as np
import pytest
from scipy import integrate, stats

from windfatigue.campaigns.validation import (
    chance_divergence,
    histogram_divergence,
    normal_divergence,
)


def test_closed_form_and_histograms_agree_with_the_integral():
    model, site = stats.norm(0, 1), stats.norm(0.8, 1.5)
    truth = integrate.quad(lambda x: model.pdf(x) * (model.logpdf(x) - site.logpdf(x)), -12, 12)[0]
    assert normal_divergence(0.8, 1.5**2) == pytest.approx(truth)
    samples = model.rvs(100_000, 0), site.rvs(100_000, 1)
    assert histogram_divergence(*samples) == pytest.approx(truth, rel=0.05)


def test_histograms_that_do_not_overlap_or_vary_stay_finite():
    assert 3 < histogram_divergence(np.zeros(100), np.ones(100)) < np.inf
    assert histogram_divergence(np.ones(100), np.ones(100)) == 0


def test_a_perfect_model_exceeds_chance_in_one_bin_of_twenty():
    samples = np.random.default_rng(5).standard_normal((20_000, 8))
    found = normal_divergence(samples.mean(axis=1), samples.var(axis=1, ddof=1))
    assert np.mean(found > chance_divergence(8)) == pytest.approx(0.05, abs=0.01)
