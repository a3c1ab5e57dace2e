"""A sensor's calibration as plain state."""

from rgmwm._storage import State
from rgmwm.sensors.findings import Findings
from rgmwm.sensors.results import CalibrationResults, findings_of


def write(results: CalibrationResults) -> State:
    findings = findings_of(results)
    return {
        "name": findings.name,
        "fs": findings.fs,
        "topic": findings.topic,
        "fits": findings.fits,
        "numbers": findings.numbers,
        "readings": findings.readings,
        "facts": findings.facts,
        "problems": findings.problems,
        "notes": findings.notes,
    }


def read(state: State) -> CalibrationResults:
    return CalibrationResults(
        Findings(
            name=state["name"],
            fs=state["fs"],
            topic=state["topic"],
            fits=state["fits"],
            numbers=state["numbers"],
            readings=state["readings"],
            facts=state["facts"],
            problems=state["problems"],
            notes=state["notes"],
        )
    )
