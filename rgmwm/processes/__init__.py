"""The latent components, their sum, their implied variances and their simulation."""

from rgmwm.processes.arma import AR, ARMA, MA, MA1
from rgmwm.processes.base import Process
from rgmwm.processes.custom import CustomProcess
from rgmwm.processes.deterministic import DR, SIN
from rgmwm.processes.long_memory import FGN, Flicker, PowerLaw
from rgmwm.processes.markov import AR1, GM
from rgmwm.processes.matern import Matern
from rgmwm.processes.noise import QN, RW, WN
from rgmwm.processes.sarima import SARIMA
from rgmwm.processes.structural import IRW, Seasonal

__all__ = [
    "AR",
    "AR1",
    "ARMA",
    "DR",
    "FGN",
    "GM",
    "IRW",
    "MA",
    "MA1",
    "QN",
    "RW",
    "SARIMA",
    "SIN",
    "WN",
    "CustomProcess",
    "Flicker",
    "Matern",
    "PowerLaw",
    "Process",
    "Seasonal",
]
