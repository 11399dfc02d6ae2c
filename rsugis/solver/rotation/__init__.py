"""Fleets whose fitted vehicles take their duties at random: exact expectations, plans and their bounds."""

from rsugis.solver.rotation.chances import FittedFleets, miss_chances
from rsugis.solver.rotation.expectation import Remainder
from rsugis.solver.rotation.method import run_rotation
from rsugis.solver.rotation.money import break_even_prices, greedy_cost
from rsugis.solver.rotation.search import RotationSearch

__all__ = [
    "FittedFleets",
    "Remainder",
    "RotationSearch",
    "break_even_prices",
    "greedy_cost",
    "miss_chances",
    "run_rotation",
]
