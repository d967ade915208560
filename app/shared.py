"""What all the runs of a service have in common."""

import math

from .health import Health
from .metrics import Metrics
from .settings import Settings
from .turns import Turns


class Shared:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.turns = Turns(settings.active_runs)
        self.health = Health(settings.fault_seconds)
        self.closes_at = math.inf  # on the monotonic clock; a run that is still going then is stopped
