"""The bench that joins the RTL to the analog models, and the tests that run on it."""

from .bench import Bench, Event, Link
from .cocotb_link import bench_for, job, record
from .simulator import Case, Simulation, simulate

__all__ = ["Bench", "Case", "Event", "Link", "Simulation", "bench_for", "job", "record", "simulate"]
