"""Map a task over a population of sources, on any executor, into one table."""

from chirpband.campaigns.catalogue import read_catalogue
from chirpband.campaigns.forecast import Forecast
from chirpband.campaigns.injections import Comparison, Inference
from chirpband.campaigns.population import Population
from chirpband.campaigns.run import run_campaign
from chirpband.campaigns.summary import Summary
from chirpband.campaigns.task import Member, Task

__all__ = [
    "Comparison",
    "Forecast",
    "Inference",
    "Member",
    "Population",
    "Summary",
    "Task",
    "read_catalogue",
    "run_campaign",
]
