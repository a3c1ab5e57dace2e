"""Coverage of 95 % intervals, and the size and power of the J-test."""

from functools import partial

from benchmarks import common
from benchmarks.common import (
    MODELS,
    SSM,
    blank,
    covers,
    header,
    percent,
    replicate,
    row,
    values,
)
from rgmwm import AR1, ARMA, GMWM, RobustWaveletVariance, WaveletVariance


def _verdicts(results, truth):
    named = results.summary_frame()["status"].ne("").to_numpy()
    rejected = results.j_test().pvalue < 0.05
    return covers(results.conf_int(), values(truth)), named, rejected


def _judge(truth, nobs, rng):
    results = GMWM(truth.simulate(nobs, rng), blank(truth)).fit()
    return *_verdicts(results, truth), *_verdicts(results.raw, truth)


def _levels(nobs, count):
    title = f"T = {nobs:,}; {count} replications; per cent, by parameter"
    header(
        title,
        "model",
        "fit",
        "covered",
        "named in a note",
        "covered or named",
        "J rejects",
    )
    for name, truth in MODELS.items():
        outcomes = replicate(partial(_judge, truth, nobs), count, f"{name} {nobs}")
        for kind, first in (("default", 0), ("robust", 3)):
            covered, named, rejected = outcomes[first : first + 3]
            either = (covered | named).mean(axis=0).min()
            shares = [covered.mean(0), named.mean(0).max(), either, rejected.mean()]
            row(name, kind, *map(percent, shares))


def _judge_cov_type(truth, cov_type, rng):
    results = GMWM(truth.simulate(1000, rng), blank(truth)).fit(
        cov_type=cov_type, n_boot=39 if cov_type == "bootstrap" else 99, rng=rng
    )
    methods = ["profile", "wald", "percentile" if "bootstrap" in cov_type else "wald"]
    tests = [results.j_test("bootstrap" if cov_type == "bootstrap" else "asymptotic")]
    hits = [
        covers(results.conf_int(method=method), values(truth)) for method in methods
    ]
    return *hits, tests[0].pvalue <= 0.05


def cov_types(count):
    title = f"T = 1,000; {count} replications (a fifth for the bootstrap)"
    header(title, "model", "cov_type", "profile", "Wald", "percentile", "J rejects")
    plain = ("model", "long-run", "progressive", "block-bootstrap")
    for name, kinds in [("AR(1)", (*plain, "bootstrap")), ("AR1+RW+WN", plain)]:
        for cov_type in kinds:
            judge = partial(_judge_cov_type, MODELS[name], cov_type)
            outcomes = replicate(
                judge, max(count // (1 + 4 * (cov_type == "bootstrap")), 1), name
            )
            cells = [percent(outcome.mean(axis=0)) for outcome in outcomes]
            cells[2] *= "bootstrap" in cov_type
            row(name, cov_type, *cells)


def _judge_step_one(model, cov_type, nobs, rng):
    results = model(SSM.simulate(nobs, rng)).fit(cov_type)
    return (covers(results.conf_int(), SSM.wavelet_variance(len(results.params))),)


def step_one(count):
    header(
        f"Step one on the SSM; {count} replications",
        "T",
        "estimator",
        "cov_type",
        "per cent covered, from level 1",
    )
    robust = [
        ("robust", c, 1000) for c in ("long-run", "progressive", "block-bootstrap")
    ]
    rest = [("classical", "long-run", 1000)] + [
        (k, "long-run", 10**5) for k in ("robust", "classical")
    ]
    for kind, cov_type, nobs in robust + rest:
        model = RobustWaveletVariance if kind == "robust" else WaveletVariance
        (covered,) = replicate(
            partial(_judge_step_one, model, cov_type, nobs), count, "wv"
        )
        row(
            f"{nobs:,}",
            kind,
            cov_type,
            " ".join(f"{100 * c:.0f}" for c in covered.mean(0)),
        )


def _rejects_ar1(rng):
    y = SSM.simulate(10_000, rng)
    return [
        GMWM(y, AR1(), robust=r).fit().j_test().pvalue < 0.05 for r in (True, False)
    ]


def power(count):
    robust, classical = (r.sum() for r in replicate(_rejects_ar1, count, "power"))
    print(f"\nAR1() rejected: {robust} default, {classical} classical of {count}")


def tiny(count):
    header(f"T = 20; {count} replications", "model", "covered", "covered or named")
    for truth in (MODELS["AR1+RW+WN"], ARMA(ar=[0.5, -0.3], ma=[0.4], sigma2=1.0)):
        covered, named, *_ = replicate(partial(_judge, truth, 20), count, "tiny")
        row(
            f"`{blank(truth)}`",
            percent(covered.mean(0)),
            percent((covered | named).mean(0)),
        )


if __name__ == "__main__":
    common.run(
        __doc__,
        {
            "short": (partial(_levels, 1000), 300),
            "long": (partial(_levels, 100_000), 150),
            "cov_types": (cov_types, 150),
            "step_one": (step_one, 500),
            "power": (power, 50),
            "tiny": (tiny, 60),
        },
    )
