"""Play a stimulus or a log on a bench, and give back what the outputs did."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..cocotb_tests import Bench, Event, Link
from ..parts import InputError, Part
from .engine import Engine, run_on_bench
from .stimulus import Stimulus, count

__all__ = ["RunResult", "play", "run_stimulus"]


@dataclass(frozen=True)
class RunResult:
    part: str  # its name
    duration_s: float
    events: list[Event]
    pins: Stimulus | None = None  # what stood at the pins
    notes: tuple[str, ...] = ()  # lines of text for the user

    def to_json(self) -> dict[str, Any]:
        events = [event.to_json() for event in self.events]
        return {"part": self.part, "duration_s": self.duration_s, "events": events}


def _set_pins(bench: Bench, stimulus: Stimulus, row: int) -> None:
    bench.cells_v[:] = stimulus.cells_v[row].tolist()
    bench.vini, bench.vm = stimulus.vini_v.item(row), stimulus.vm_v.item(row)
    bench.current_a = None if stimulus.current_a is None else stimulus.current_a.item(row)
    bench.temp_c, bench.coldest_c = stimulus.temp_c.item(row), stimulus.coldest_c.item(row)
    bench.ntc_ohm = None if stimulus.ntc_ohm is None else stimulus.ntc_ohm.item(row)
    cut = stimulus.open_taps.item(row)
    bench.open_taps = {bit + 1 for bit in range(cut.bit_length()) if cut >> bit & 1}
    bench.test_mode = stimulus.test_mode.item(row)


async def play(bench: Bench, stimulus: Stimulus) -> list[Event]:
    """Power the chip up at the first row, and run to the last."""
    if (cells := stimulus.cells_v.shape[1]) != bench.part.cells:
        raise InputError(f"the stimulus has {count(cells, 'cell')}, and {bench.part.name} {bench.part.cells}")
    _set_pins(bench, stimulus, 0)
    await bench.power_up(settle=False)
    for row in range(1, len(stimulus.time_s) - 1):
        await bench.wait(stimulus.time_s.item(row) - bench.now)
        _set_pins(bench, stimulus, row)
    await bench.wait(stimulus.duration_s - bench.now)
    return bench.events


async def _play(bench: Bench, job: tuple[Stimulus, bool]) -> list[Event]:
    stimulus, bench.edges = job
    return await play(bench, stimulus)


def run_stimulus(
    part: Part,
    stimulus: Stimulus,
    *,
    sim: Engine = "fast",
    link: Link | None = None,
    edges: bool = False,
    waves: Path | None = None,
    skip: bool = True,
) -> RunResult:
    """The events of a stimulus. `edges` adds the bleed switches; the rest is as for `run_on_bench`."""
    duration_s = stimulus.duration_s
    events = run_on_bench(
        part, _play, (stimulus, edges), sim=sim, link=link, waves=waves, skip=skip, duration_s=duration_s
    )
    return RunResult(part.name, duration_s, events, stimulus)
