"""Read a stimulus, a log or a scenario, run it through the RTL, and give back events."""

from .engine import run_on_bench
from .player import RunResult, run_stimulus
from .reader import read_recording
from .scenario import play_scenario, run_scenario
from .scenario_file import read_scenario
from .stimulus import Stimulus

__all__ = [
    "RunResult",
    "Stimulus",
    "play_scenario",
    "read_recording",
    "read_scenario",
    "run_on_bench",
    "run_scenario",
    "run_stimulus",
]
