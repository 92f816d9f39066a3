"""The abstract interfaces, the planner, and what a subclass is written with."""

from chirpband.framework.constants import AU, MPC, TSUN, YEAR, C
from chirpband.framework.coordinates import Coordinates, Range, Setting, Symmetry
from chirpband.framework.data import Data, Observation
from chirpband.framework.detector import Detector, michelson
from chirpband.framework.distributions import (
    Cosine,
    Distribution,
    LogUniform,
    MassRatio,
    PowerLaw,
    Sine,
    Uniform,
)
from chirpband.framework.fisher import FisherMatrix
from chirpband.framework.frames import ECLIPTIC, EQUATORIAL, Sky
from chirpband.framework.integrator import Integrator
from chirpband.framework.likelihood import Certificate
from chirpband.framework.likelihood_plan import LikelihoodPlan
from chirpband.framework.parameters import BINARY_PARAMETERS, Parameter
from chirpband.framework.plan import Plan
from chirpband.framework.planner import Planner
from chirpband.framework.request import Request
from chirpband.framework.result import Result
from chirpband.framework.rule import BandSummary, Rule
from chirpband.framework.sampler import Sampler
from chirpband.framework.source import Harmonics, Source
from chirpband.framework.state import State
from chirpband.framework.tapers import nested_hann
from chirpband.framework.target import Target
from chirpband.framework.track import Track

__all__ = [
    "AU",
    "BINARY_PARAMETERS",
    "ECLIPTIC",
    "EQUATORIAL",
    "MPC",
    "TSUN",
    "YEAR",
    "BandSummary",
    "C",
    "Certificate",
    "Coordinates",
    "Cosine",
    "Data",
    "Detector",
    "Distribution",
    "FisherMatrix",
    "Harmonics",
    "Integrator",
    "LikelihoodPlan",
    "LogUniform",
    "MassRatio",
    "Observation",
    "Parameter",
    "Plan",
    "Planner",
    "PowerLaw",
    "Range",
    "Request",
    "Result",
    "Rule",
    "Sampler",
    "Setting",
    "Sine",
    "Sky",
    "Source",
    "State",
    "Symmetry",
    "Target",
    "Track",
    "Uniform",
    "michelson",
    "nested_hann",
]
