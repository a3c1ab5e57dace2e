"""How often noisy time stamps give the right rate and the right count of lost rows.

Each function in `KINDS` takes ``(n, fs, rng)``. It returns the stamps, in seconds, of
those of ``n`` samples that reach the log, and the numbers of those samples.
"""

import time
from functools import partial

import numpy as np

from benchmarks.common import header, replicate, row, run
from rgmwm.clocks.grid import IrregularError
from rgmwm.clocks.stamps import read_stamps

ROWS = 50_000
# A rate within this share of the truth is right.
TOLERANCE = 2e-3


def exact(n, fs, rng):
    return np.arange(n) / fs


def jitter(n, fs, rng, sd):
    return (np.arange(n) + rng.normal(0, sd, n)) / fs


def latency(n, fs, rng):
    return (np.arange(n) + rng.exponential(0.5, n)) / fs


def batches(n, fs, rng, sizes, spacing=0.0):
    """Stamp each batch when its last sample is ready, ``spacing`` steps a row."""
    ends = np.cumsum(rng.integers(sizes[0], sizes[1] + 1, n))
    batch = np.searchsorted(ends, np.arange(n), side="right")
    within = np.arange(n) - np.append(0, ends)[batch]
    arrival = ends + rng.exponential(0.05, n)
    return np.maximum.accumulate(arrival[batch] + spacing * within) / fs


def polled(n, fs, rng):
    """Stamp the samples when a loop, with a period of its own, finds them."""
    polls = np.cumsum(rng.normal(7.3, 0.5, n // 6 + 9))
    return polls[np.searchsorted(polls, np.arange(n))] / fs


def drift(n, fs, rng):
    """Let the rate wander by up to 300 ppm."""
    wander = np.cumsum(rng.normal(size=n))
    wander -= wander.mean()
    return np.cumsum(1 + 3e-4 * wander / np.abs(wander).max()) / fs


def rounded(n, fs, rng, steps):
    """Round down to a unit of so many steps, on a clock up to 100 ppm off."""
    ticks = np.arange(n) * (1 + rng.uniform(-1e-4, 1e-4)) / steps + rng.random()
    return np.floor(ticks) * steps / fs


def stalls(n, fs, rng):
    """Hold the rows up five times, for up to 500 steps, and then catch up."""
    ready = np.arange(n) + rng.normal(0, 0.02, n)
    ready[rng.integers(0, 0.95 * n, 5)] += rng.uniform(3, min(500, n / 40), 5)
    sent = 0.05 * np.arange(n)
    return (np.maximum.accumulate(ready - sent) + sent) / fs


def late(n, fs, rng):
    """Stamp 2 % of the rows up to 20 steps late, so that the stamps go back."""
    delays = (rng.random(n) < 0.02) * rng.uniform(0, 20, n)
    return (np.arange(n) + delays + rng.normal(0, 0.02, n)) / fs


def mixed(n, fs, rng):
    """Add up drift, batches, stalls and jitter, and round to a fifth of a step."""
    delays = batches(n, fs, rng, (2, 6)) + stalls(n, fs, rng) - 2 * exact(n, fs, rng)
    seconds = drift(n, fs, rng) + delays + rng.normal(0, 0.1 / fs, n)
    return np.floor(seconds * 5 * fs) / (5 * fs)


CLOCKS = {
    "exact": exact,
    "jitter of 0.1 steps": partial(jitter, sd=0.1),
    "jitter of 0.2 steps": partial(jitter, sd=0.2),
    "jitter of 1 step": partial(jitter, sd=1.0),
    "random latency": latency,
    "drift": drift,
    "batches of 4": partial(batches, sizes=(4, 4)),
    "batches of 1 to 16": partial(batches, sizes=(1, 16)),
    "bursts of 4": partial(batches, sizes=(4, 4), spacing=0.2),
    "bursts of 10 to 50": partial(batches, sizes=(10, 50), spacing=0.02),
    "polled": polled,
    "rounded to 0.833 steps": partial(rounded, steps=0.833),
    "rounded to 2 steps": partial(rounded, steps=2),
    "rounded to 100 steps": partial(rounded, steps=100),
    "stalls": stalls,
    "late arrivals": late,
    "mixed": mixed,
}


def keep_all(n, rng):
    return np.arange(n)


def lose_one(n, rng):
    return np.delete(np.arange(n), rng.integers(n // 10, n - n // 10))


def lose_runs(n, rng):
    kept = np.ones(n, bool)
    for start in rng.integers(n // 10, n - n // 5, 3):
        kept[start : start + rng.integers(n // 200, n // 20)] = False
    return np.flatnonzero(kept)


def lose_share(n, rng, share):
    return np.flatnonzero(rng.random(n) >= share)


LOSSES = {
    "none lost": keep_all,
    "one lost": lose_one,
    "3 outages": lose_runs,
    "0.1 % lost": partial(lose_share, share=0.001),
    "2 % lost": partial(lose_share, share=0.02),
    "20 % lost": partial(lose_share, share=0.2),
}


def logged(n, fs, rng, clock, loss):
    seconds, kept = CLOCKS[clock](n, fs, rng), LOSSES[loss](n, rng)
    return seconds[kept], kept


KINDS = {clock: partial(logged, clock=clock, loss="none lost") for clock in CLOCKS} | {
    f"{clock}, {loss}": partial(logged, clock=clock, loss=loss)
    for clock, loss in [
        ("exact", "20 % lost"),
        ("jitter of 0.1 steps", "one lost"),
        ("jitter of 0.1 steps", "2 % lost"),
        ("batches of 4", "0.1 % lost"),
        ("rounded to 0.833 steps", "0.1 % lost"),
        ("mixed", "3 outages"),
    ]
}


def lost_rows(positions):
    return 0 if positions is None else positions[-1] - positions[0] + 1 - len(positions)


def outcome(rng, clock, loss, n=ROWS):
    """Return whether the rate is right, the count too, and the stamps refused."""
    seconds, kept = logged(n, 1.0, rng, clock, loss)
    try:
        stamps = read_stamps(seconds)
    except IrregularError:
        return False, False, True
    rate = abs(stamps.step - 1) < TOLERANCE
    error = abs(lost_rows(stamps.positions) - lost_rows(kept))
    return rate, rate and error <= 0.02 * lost_rows(kept), False


def recovery(count):
    title = "Right rate / right count of lost rows too / refused, in %"
    header(title, "Stamps", *LOSSES)
    wrong = 0
    for clock in CLOCKS:
        cells = []
        for loss in LOSSES:
            trial = partial(outcome, clock=clock, loss=loss)
            rate, lost, refused = replicate(trial, count, clock + loss)
            wrong += np.sum(~rate & ~refused)
            shares = (f"{100 * np.mean(each):.0f}" for each in (rate, lost, refused))
            cells.append(" / ".join(shares))
        row(clock, *cells)
    print(f"\nWrong rates: {wrong} of {count * len(CLOCKS) * len(LOSSES):,}")


def speed(count):
    header("Seconds of processor time for 4.7 million rows", "Stamps", "Time")
    for name, kind in KINDS.items():
        ticks = np.rint(1e9 * kind(4_700_000, 200, np.random.default_rng(0))[0])
        ticks, times = ticks.astype(np.int64), []
        for _ in range(count):
            start = time.process_time()
            read_stamps(ticks)
            times.append(time.process_time() - start)
        row(name, f"{min(times):.2f}")


if __name__ == "__main__":
    run(__doc__, {"recovery": (recovery, 20), "speed": (speed, 3)})
