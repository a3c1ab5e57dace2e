"""Read an inertial sensor's log: its columns, their units and its clock."""

from rgmwm.sensors.logs.read import read_log
from rgmwm.sensors.logs.table import Log

__all__ = ["Log", "read_log"]
