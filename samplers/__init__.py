"""Importance sampling, and Markov chains with the common settings of `chirpband.framework.Sampler`."""

from chirpband.samplers.ensemble import Ensemble
from chirpband.samplers.hessian import HessianMCMC
from chirpband.samplers.hmc import HMC
from chirpband.samplers.importance import Importance

__all__ = ["HMC", "Ensemble", "HessianMCMC", "Importance"]
