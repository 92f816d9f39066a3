"""Markov chain samplers. Their common settings are those of `chirpband.framework.Sampler`."""

from chirpband.samplers.ensemble import Ensemble
from chirpband.samplers.hessian import HessianMCMC
from chirpband.samplers.hmc import HMC

__all__ = ["HMC", "Ensemble", "HessianMCMC"]
