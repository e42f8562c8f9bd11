"""Seeded simulations with a known truth."""

from ._head import simulate_head
from ._sources import Coupling, Simulation, Source

__all__ = ["Coupling", "Simulation", "Source", "simulate_head"]
