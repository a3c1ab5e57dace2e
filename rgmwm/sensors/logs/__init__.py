"""Read an inertial sensor's log: its columns, their units and its clock."""

from rgmwm.sensors.logs.log import Log
from rgmwm.sensors.logs.read import read_log

__all__ = ["Log", "read_log"]
