"""Protocols: what is done with a solver on a problem, and measured."""

from cpqp.protocols._crossover import Crossover
from cpqp.protocols._prediction import Prediction
from cpqp.protocols._solve import Solve

__all__ = ["Crossover", "Prediction", "Solve"]
