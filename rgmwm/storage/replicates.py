"""A fit to several recordings as plain state."""

from typing import Any

from rgmwm import _storage
from rgmwm._storage import State
from rgmwm.estimation.replicates import ReplicateRecord
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.replicate_results import ReplicateResults, replicate_results
from rgmwm.storage import fits, step_one
from rgmwm.storage.returned import read_test, write_test


def _write(results: ReplicateResults) -> State:
    record: ReplicateRecord = record_of(results)
    return {
        "wrapped": False,
        "names": list(record.parts),
        "recordings": list(map(fits.write_series, record.parts.values())),
        "fit": fits.write_fit(record.fit),
        "homogeneity": write_test(record.homogeneity),
    }


def _read(state: State) -> Any:
    pairs = [(own, step_one.read_record(own["wv"])) for own in state["recordings"]]
    lags = [own.get("differences") for own, _ in pairs]
    fit = fits.read_fit(state["fit"], [wv for _, wv in pairs], lags)
    parts = [fits.read_series(own, wv, fit) for own, wv in pairs]
    named = dict(zip(state["names"], parts, strict=True))
    results = replicate_results(ReplicateRecord(named, read_test(state["homogeneity"])))
    return results if state["wrapped"] else unwrapped(results)


def register() -> None:
    _storage.register("replicates", ReplicateResults, _write, _read)
