"""Runs before each example of the manual."""

import logging

logging.getLogger("rgmwm").setLevel(logging.ERROR)
