"""A fit to several recordings as plain state."""

from typing import Any

from rgmwm import _storage
from rgmwm._storage import State
from rgmwm.estimation.replicates import ReplicateRecord
from rgmwm.models.base import record_of, unwrapped
from rgmwm.models.replicate_results import ReplicateResults, replicate_results
from rgmwm.storage import fits, step_one
from rgmwm.storage.returned import read_test, write_test
from rgmwm.variance.pooled import parts_of, pool


def _write(results: ReplicateResults) -> State:
    record: ReplicateRecord = record_of(results)
    moments = parts_of(record.fit.conditions.moments)
    return {
        "wrapped": False,
        "names": list(record.parts),
        "recordings": [
            fits.write_series(part) | {"differences": own.bank.differences}
            for part, own in zip(record.parts.values(), moments, strict=True)
        ],
        "fit": fits.write_fit(record.fit),
        "homogeneity": write_test(record.homogeneity),
    }


def _read(state: State) -> Any:
    pairs = [(own, step_one.read_record(own["wv"])) for own in state["recordings"]]
    moments = pool([wv.analysis.moments(own["differences"]) for own, wv in pairs])
    fit = fits.read_fit(state["fit"], moments)
    parts = [fits.read_series(own, wv, fit) for own, wv in pairs]
    named = dict(zip(state["names"], parts, strict=True))
    results = replicate_results(ReplicateRecord(named, read_test(state["homogeneity"])))
    return results if state["wrapped"] else unwrapped(results)


def register() -> None:
    _storage.register("replicates", ReplicateResults, _write, _read)
