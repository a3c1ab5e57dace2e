import numpy as np
import pytest
from scipy import stats

from rgmwm import RobustWaveletVariance
from rgmwm.variance.psi import make_psi


@pytest.mark.parametrize(
    ("name", "efficiency", "c", "target"),
    [
        ("tukey", 0.6, 4.40028, 0.569169),
        ("tukey", 0.95, 7.87854, None),
        ("huber", 0.6, 1.22451, 0.648609),
        ("huber", 0.95, 2.37613, None),
    ],
)
def test_tuning(name, efficiency, c, target):
    psi = make_psi(name, efficiency, None, None)
    assert psi.c == pytest.approx(c, abs=5e-6)
    assert target is None or psi.target == pytest.approx(target, abs=5e-7)


def test_the_r_packages_constant_is_more_efficient_than_it_says():
    assert make_psi("tukey", 0.6, 4.973, None).efficiency == pytest.approx(
        0.73, abs=0.005
    )


@pytest.mark.parametrize("psi", ["tukey", "huber", "median"])
def test_a_given_distribution_removes_the_bias(psi):
    y = np.cumsum(np.random.default_rng(0).standard_t(5, 300_000))
    ratios = [
        RobustWaveletVariance(y, psi=psi, levels=1, distribution=d).fit().params[0]
        / (5 / 12)
        for d in (None, stats.t(5, loc=3, scale=7))
    ]
    assert ratios[0] < 0.8
    assert ratios[1] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psi": "cauchy"}, "'tukey', 'huber', 'median'"),
        ({"efficiency": 60}, "between 0 and 1"),
        ({"efficiency": 0.2}, "above 0.298"),
        ({"c": 3.0}, "between 3.5"),
        ({"c": 5.0, "efficiency": 0.9}, "not both"),
        ({"psi": "median", "c": 1.0}, "no tuning"),
        ({"distribution": stats.t(2)}, "finite variance"),
        ({"distribution": stats.t}, "parameters set"),
        ({"levels": 7}, "needs 129 observations.*levels=6"),
        ({"levels": 10**9}, "from 1 to 40"),
        ({"levels": 2.5}, "integer"),
        ({"fs": 0}, "fs .* greater than 0"),
        ({"missing": "skip"}, "'raise', 'mask', 'drop'"),
        ({"screen": "no"}, "True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        RobustWaveletVariance(np.sin(np.arange(100)), **options)


@pytest.mark.parametrize("name", ["tukey", "huber"])
@pytest.mark.parametrize("start", [0.5, 4.0, 50.0])
def test_the_root_solves_the_equation_to_rounding(name, start):
    psi, squares = (
        make_psi(name, 0.6, None, None),
        2 * np.random.default_rng(0).normal(size=300) ** 2,
    )
    root = psi.root(squares, np.ones(300), max(start, name == "tukey"))
    chi = psi.weight(squares / root) ** 2 * squares / root
    assert chi.mean() == pytest.approx(psi.target, rel=1e-11)
    assert root == pytest.approx(2, rel=0.25)


def test_a_root_that_only_outliers_make_is_not_taken():
    psi, counts = make_psi("tukey", 0.6, None, None), np.array([1.0, 1.0])
    assert psi.root(np.array([0.0, 200.0]), counts, 50.0) > 50
    assert psi.root(np.array([0.0, 200.0]), counts, 5.0) is None
