"""Seeded simulations with a known truth."""

from ._coupled import CoupledSources, simulate_coupled_sources
from ._crowded import CrowdedHead, simulate_crowded_head
from ._head import simulate_head
from ._pair import simulate_pair
from ._runs import run_simulations
from ._signals import simulate_mixture, simulate_pac
from ._sources import Coupling, Simulation, Source
from ._waveforms import locked_partner, narrowband, nonsinusoidal, pink_noise, sawtooth

__all__ = [
    "CoupledSources",
    "Coupling",
    "CrowdedHead",
    "Simulation",
    "Source",
    "locked_partner",
    "narrowband",
    "nonsinusoidal",
    "pink_noise",
    "run_simulations",
    "sawtooth",
    "simulate_coupled_sources",
    "simulate_crowded_head",
    "simulate_head",
    "simulate_mixture",
    "simulate_pac",
    "simulate_pair",
]
