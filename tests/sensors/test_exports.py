"""The files for a filter, against the log's Allan variance and a Kalman filter."""

import base64
import json
import re
from html.parser import HTMLParser

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from rgmwm import GM, QN, SIN, WN, Flicker, calibrate, plot_overlay
from tests.sensors.simulated import (
    DENSITY,
    FS,
    WALK,
    allan_variance,
    gyroscope,
    imu,
    low_pass,
    noise,
    words,
)

pytestmark = pytest.mark.filterwarnings("error::rgmwm.DataWarning")
TAUS = np.array([1, 3, 10, 30, 100, 300])
ROWS = 720_000
BIASES = {
    "flicker": Flicker(1e-4**2),
    "Gauss-Markov": GM(1 / 30, 2e-4**2, fs=FS),
    "slow Gauss-Markov": GM(1 / 150, 1e-4**2, fs=FS),
}


def written(result, folder):
    result.to_kalibr(folder / "imu.yaml")
    result.to_json(folder / "imu.json")
    values = yaml.safe_load((folder / "imu.yaml").read_text())
    two = values["gyroscope_noise_density"], values["gyroscope_random_walk"]
    return two, json.loads((folder / "imu.json").read_text())["gyroscope"]["x"]


def implied(density, walk, terms=(), taus=TAUS):
    total = density**2 / taus + walk**2 * taus / 3
    for term in terms:
        x = taus / term["time_constant"]
        total += (
            term["sigma"] ** 2 * (2 * x - 3 + 4 * np.exp(-x) - np.exp(-2 * x)) / x**2
        )
    return total


def whole(model, taus=TAUS):
    terms = model["gauss_markov"]
    return implied(model["noise_density"], model["random_walk"], terms, taus)


@pytest.fixture(scope="module", params=BIASES)
def biased(request, tmp_path_factory):
    y = low_pass(
        noise(0, WALK / 20, ROWS) + BIASES[request.param].simulate(ROWS, 1), 10
    )
    result = calibrate(gyroscope(y))
    return y, result, *written(result, tmp_path_factory.mktemp("exports"))


def test_the_exports_follow_the_logs_allan_variance(biased):
    y, result, two, model = biased
    measured = allan_variance(y, TAUS)
    assert 0.8 < np.max(measured / implied(*two)) < 1.2
    assert_allclose(np.log(measured / whole(model)), 0, atol=np.log(1.4))
    assert 1 <= len(model["gauss_markov"]) <= 4
    row = result.table.loc[("gyroscope", "x", "noise_density")]
    assert model["noise_density"] == row["estimate"] == pytest.approx(DENSITY, rel=0.02)


def test_kalibrs_values_are_the_least_that_cover(biased):
    _, result, (density, walk), model = biased
    fit, taus = result.fits["gyroscope", "x"], 2.0 ** np.arange(6, 14) / FS
    fitted = 2 * np.asarray(fit.implied_wv)[6:14]
    assert (implied(density, walk, taus=taus) > 0.999 * fitted).all()
    assert (implied(density, 0.9 * walk, taus=taus) < fitted).any()
    assert density < 1.8 * DENSITY
    assert_allclose(whole(model, taus), fitted, rtol=0.06)


def coasted(y, density, walk, terms, seconds):
    """A Kalman filter's mean normalised squared error, in steps of a second."""
    times, sigmas = np.reshape([[*t.values()] for t in terms], (-1, 2)).T
    step = np.append(np.exp(-1 / times), 1.0)
    shocks = np.diag(np.append(sigmas**2 * (1 - step[:-1] ** 2), walk**2))
    state, cov = 0 * step, np.diag(np.append(sigmas**2, 1.0))
    ahead = step ** np.arange(seconds)[:, None]
    later, errors = np.cumsum(ahead, axis=0), []
    added = seconds * density**2 + np.sum(later[:-1] ** 2 * np.diag(shocks))
    means = y.reshape(-1, FS).mean(axis=1)
    for t in range(len(means) - seconds):
        if t > 1000 and t % 5 == 0:
            error = means[t : t + seconds].sum() - later[-1] @ state
            errors.append(error**2 / (later[-1] @ cov @ later[-1] + added))
        gain = cov.sum(axis=1) / (cov.sum() + density**2)
        state = step * (state + gain * (means[t] - state.sum()))
        cov = np.outer(step, step) * (cov - np.outer(gain, cov.sum(axis=1))) + shocks
    return np.mean(errors)


def test_the_check_is_what_a_kalman_filter_finds(biased):
    y, result, two, model = biased
    shown = result.summary().tables[-1].data[1][3].split(" / ")
    own = model["noise_density"], model["random_walk"], model["gauss_markov"]
    found = coasted(y, *own, 60), coasted(y, *two, [], 60)
    assert_allclose(np.array(shown, float), found, rtol=0.1)
    assert 0.7 < found[0] < 1.4 and found[1] < 1.15
    # The physical values alone leave out the bias.
    assert coasted(y, *own[:2], [], 60) > 1.4


def test_a_filter_that_is_overconfident_is_named():
    y = noise(0, WALK / 10)
    assert "overconfident on" not in words(calibrate(gyroscope(y)))
    # The filter has no state for so slow a vibration.
    y = y + SIN(6e-4, 1 / 8, fs=FS).simulate(len(y), 0)
    assert "overconfident on" in words(calibrate(gyroscope(y)))


def test_with_nothing_else_they_are_the_physical_values(tmp_path):
    result = calibrate(gyroscope(low_pass(noise(1))))
    two, model = written(result, tmp_path)
    table = result.table.loc["gyroscope", "x"]["estimate"]
    assert two == pytest.approx(table[["noise_density", "random_walk"]].tolist(), 1e-4)
    assert model["gauss_markov"] == model["vibration"] == []
    assert model["random_walk"] == table["random_walk"]


def test_the_horizon_sets_how_far_they_cover(tmp_path):
    log = gyroscope(
        noise(0, 0)
        + GM(1 / 200, 6e-4**2, fs=FS).simulate(120_000, 1)
        + Flicker(2e-4**2).simulate(120_000, 1)
    )
    near, far = (written(calibrate(log, horizon=h), tmp_path)[0] for h in (5, 2000))
    assert near[1] > 1.1 * far[1] and near[0] < far[0]
    assert "horizon of 2000 s" in (tmp_path / "imu.yaml").read_text().replace("\n#", "")
    with pytest.raises(ValueError, match="horizon must be"):
        calibrate(log, horizon=0)


def test_one_bad_axis_is_covered_and_a_noisier_plain_one_is_named(tmp_path):
    y = noise(0, WALK / 5) + GM(1 / 10, 4e-4**2, fs=FS).simulate(120_000, 1)
    two = written(calibrate(gyroscope(y, noise(2, WALK / 5))), tmp_path)[0]
    assert np.max(allan_variance(y, TAUS[:4]) / implied(*two)[:4]) < 1.2
    result = calibrate(gyroscope(3 * noise(1), noise(2)))
    assert "gyroscope x is well above the other axes'" in words(result)


def test_the_json_has_vibration_quantisation_and_the_mean(tmp_path):
    other = SIN(4e-4, 0.57, fs=FS) + QN(2e-3**2)
    y = 0.01 + noise(2, WALK / 10) + other.simulate(120_000, 3)
    model = written(calibrate(gyroscope(y)), tmp_path)[1]
    assert model["vibration"] == [
        {"amplitude": pytest.approx(4e-4, 0.1), "frequency": pytest.approx(0.57, 1e-3)}
    ]
    assert model["quantisation"] == pytest.approx(2e-3 / FS, rel=0.05)
    assert (model["mean"], model["rate"]) == pytest.approx((y.mean(), FS))


@pytest.mark.parametrize("amplitude", [0, 4e-4])
def test_a_filters_trace_is_not_taken_for_vibration(amplitude):
    y = lfilter([0.6], [1, -0.4], noise(0, WALK / 2, 360_000))
    y += amplitude * np.sin(2 * np.pi * 0.28 * np.arange(len(y)) / FS)
    params = calibrate(gyroscope(y)).fits["gyroscope", "x"].summary_frame()["estimate"]
    expected = [amplitude, 0.28] if amplitude else []
    assert params.filter(like="sin").tolist() == pytest.approx(expected, rel=0.1)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data}"


def test_the_report_stands_alone_and_keeps_text_as_text(tmp_path):
    frame, name = imu(20_000).iloc[:, [0, 1, 6]].copy(), "<script>$x_$.csv"
    frame.iloc[5000:5500, 1] += np.sin(np.arange(500))
    frame.rename(columns={"Time (s)": "<i>Time (s)"}).to_csv(
        tmp_path / name, index=False
    )
    result = calibrate(tmp_path / name)
    result.to_html(tmp_path / "imu.html")
    page = Page((tmp_path / "imu.html").read_text("utf-8"))
    assert not page.tags & {"script", "i", "link"} and name in page.text.replace(
        " ", ""
    )
    images = [s.removeprefix("data:image/png;base64,") for s in page.sources]
    assert [base64.b64decode(each)[1:4] for each in images] == [b"PNG"] * 2
    for said in ("moved", "IEEE 952", "horizon of 300 s", "after 60 s", "mean bias"):
        assert said in page.text
    densities = result.table.xs("noise_density", level=2)["estimate"]
    for unit, value in [
        ("deg/sqrt(h)", 60 * np.degrees(densities["gyroscope", "x"])),
        ("m/s/sqrt(h)", 60 * densities["accelerometer", "z"]),
    ]:
        row = re.search(rf"random walk \({re.escape(unit)}\)[-\s]+(\S+)", page.text)
        assert float(row[1]) == pytest.approx(value, rel=1e-3)


def test_the_plot_shows_the_cover(biased):
    _, result, two, _ = biased
    (line,) = [
        x for x in result.plot().axes[0].lines if "covers to 300 s" in x.get_label()
    ]
    taus, deviations = line.get_data()
    assert_allclose(deviations**2, implied(*two, taus=taus), rtol=1e-3)


def test_calibrations_are_overlaid():
    logs = [gyroscope(f * noise(f, 0, 5000)) for f in (1, 3, 3)]
    one, pooled = calibrate(logs[0]), calibrate(logs[1:])
    ax = plot_overlay({"new": one, "old": pooled, "data sheet": WN(DENSITY**2 * FS)})
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert labels == ["new: gyroscope x", "old: gyroscope x", "data sheet"]
    first = [line.get_ydata()[0] / (DENSITY**2 * FS / 2) for line in ax.lines]
    assert first == pytest.approx([1, 1, 9, 9, 1], rel=0.06)
    assert {line.get_xdata()[0] for line in ax.lines} == {2 / FS}
