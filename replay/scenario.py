"""Run a scenario in closed loop: the RTL switches the pack's FETs, and the pack drives the chip's pins."""

import math
from array import array
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..analog_models import Charger, Load, OperatingPoint, Pack, Switches, state_of_charge
from ..cocotb_tests import Bench, Link
from ..parts import FETS, InputError, Part, format_quantity
from .engine import Engine, run_on_bench
from .player import RunResult
from .scenario_file import Action, Scenario
from .stimulus import Stimulus

MAX_STEPS = 1_000_000
SHORT_OHM = 0.01
_HEAT_STEP_C = 0.1
_SAME_TIME_S = 1e-9


@dataclass(frozen=True)
class ScenarioResult(RunResult):
    """`pins` holds what the pack did: cells, current, VINI, VM and temperature."""

    body_diode_s: Mapping[str, float] = field(default_factory=dict)  # for each FET, in all
    body_diode_j: Mapping[str, float] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        diodes = {
            fet: {"time_s": round(seconds, 7), "energy_j": round(self.body_diode_j[fet], 7)}
            for fet, seconds in self.body_diode_s.items()
        }
        return super().to_json() | {"body_diode": diodes}


class _Loop:
    """Takes turns: the pack says what stands at the pins, and the chip runs until it switches something."""

    def __init__(self, bench: Bench, scenario: Scenario) -> None:
        self.bench, self.actions = bench, deque(scenario.actions)
        self.pack = Pack(bench.part, [replace(cell) for cell in scenario.cells], **scenario.board)
        self.rows = array("d")
        bench.follow, bench.temp_c = scenario.follow, scenario.temp_c
        self._pulse = 0.0, 0.0  # the load's time off and on, to be indexed by its state
        self._next_edge_s = math.inf
        self._ramp = 0.0, scenario.temp_c, 0.0  # when it ends, where, and its °C per second
        self._reset_until_s = 0.0
        # Unless the filters follow each bleed edge, the selected cells lose the mean current.
        frame = bench.plan.frame
        self._bleed_port, self._bleed_duty = "bleed", 1.0
        if scenario.follow == "cut" and bench.part.balances:
            window_slots = frame.drive_end_slot - bench.part.cells - 1
            self._bleed_port, self._bleed_duty = "balance", window_slots / frame.slots / 2  # BAL-3

    def switches(self) -> Switches:
        out = self.bench.output
        ports = (bool(out(name)) for name in (*FETS, "vm_pull_down", "vm_pull_up"))
        return Switches(*ports, bleed=out(self._bleed_port), bleed_duty=self._bleed_duty)

    def _plug_load(self, now_s: float, load: Load | None, on_s: float = math.inf, off_s: float = 0.0) -> None:
        self.pack.plug_load(load)
        self._pulse, self._next_edge_s = (off_s, on_s), now_s + on_s

    def _temperature_c(self, now_s: float) -> float:
        end_s, end_c, slope = self._ramp
        return end_c - slope * max(end_s - now_s, 0.0)

    def _do(self, action: Action) -> None:
        bench, pack, now_s, values = self.bench, self.pack, action.time_s, action.values
        match action.verb:
            case "plug_load":
                names = {
                    "current": "current_a",
                    "resistance": "ohm",
                    "capacitance": "farads",
                    "esr": "esr_ohm",
                }
                load = Load(**{names[key]: value for key, value in values.items() if key in names})
                self._plug_load(now_s, load, values.get("on", math.inf), values.get("off", 0.0))
            case "short":
                self._plug_load(now_s, Load(ohm=values.get("resistance", SHORT_OHM)))
            case "unplug_load":
                self._plug_load(now_s, None)
            case "plug_charger":
                volts = values.get("voltage") or values["voltage_per_cell"] * len(pack.cells)
                pack.charger = Charger(volts, values["current"])
            case "unplug_charger":
                pack.charger = None
            case "heat":
                end_c, over_s = values["temperature"], values.get("over", 0.0)
                slope = (end_c - self._temperature_c(now_s)) / over_s if over_s else 0.0
                self._ramp = now_s + over_s, end_c, slope
            case "cut" | "mend" if values["wire"] == "NTC":
                bench.ntc_ohm = math.inf if action.verb == "cut" else None
            case "cut":
                bench.open_taps.add(int(values["wire"].removeprefix("VC")))
            case "mend":
                bench.open_taps.discard(int(values["wire"].removeprefix("VC")))
            case "set_cell":
                cell = pack.cells[int(values["cell"]) - 1]
                cell.soc, cell.rebound_v = state_of_charge(cell.chemistry, values["voltage"]), 0.0
            case "brown_out":
                self._reset_until_s = max(self._reset_until_s, now_s + values["lasting"])
            case "test_pin":
                bench.test_mode = values["level"] == "high"

    def catch_up(self, now_s: float) -> float:
        """Do all that is due. Gives the time at which something next is."""
        due_s = now_s + _SAME_TIME_S
        while self.actions and self.actions[0].time_s <= due_s:
            self._do(self.actions.popleft())
        while self._next_edge_s <= due_s:
            self.pack.load_on = not self.pack.load_on
            self._next_edge_s += self._pulse[self.pack.load_on]
        self.bench.temp_c = self._temperature_c(now_s)
        ramp_end_s, _, slope = self._ramp
        heat_s = min(ramp_end_s, now_s + max(_HEAT_STEP_C / abs(slope), 1e-6)) if slope else 0.0
        times = (self._next_edge_s, heat_s, self._reset_until_s)
        return min(self.actions[0].time_s, *(t for t in times if t > due_s)) if self.actions else now_s

    def present(self, point: OperatingPoint) -> None:
        bench = self.bench
        bench.cells_v[:], bench.vini, bench.vm = point.cells_v, point.vini, point.vm

    def record(self, point: OperatingPoint) -> None:
        bench = self.bench
        cut = sum(1 << tap - 1 for tap in bench.open_taps)
        others = point.vini, point.vm, point.current_a, bench.temp_c, cut, bench.test_mode
        self.rows.extend((bench.now, *others, *point.cells_v))

    async def run(self) -> None:
        bench, pack = self.bench, self.pack
        self.catch_up(0.0)
        self.present(pack.operating_point(Switches()))
        await bench.power_up(settle=False)
        for _ in range(MAX_STEPS):
            start_s = bench.now
            next_s = self.catch_up(start_s)
            if not self.actions:
                self.record(pack.operating_point(self.switches()))
                return
            if in_reset := start_s + _SAME_TIME_S < self._reset_until_s:
                await bench.reset()  # the outputs fall at once, and the pack must see that
            switches = self.switches()
            point, seconds = pack.step(switches, next_s - start_s)
            self.present(point)
            self.record(point)
            if in_reset:
                await bench.reset(seconds)
            else:
                await bench.until(lambda before=switches: self.switches() != before, seconds)
            pack.advance(bench.now - start_s)
        reached = format_quantity(bench.now, "s")
        raise InputError(
            f"the pack took its limit of {MAX_STEPS} steps to reach {reached}; shorten the scenario"
        )


async def play_scenario(bench: Bench, scenario: Scenario) -> ScenarioResult:
    """Power the chip up in the scenario's pack, and run to its end."""
    part = bench.part
    if len(scenario.cells) != part.cells:
        raise InputError(f"the scenario was read for another part than {part.name}")
    loop = _Loop(bench, scenario)
    await loop.run()
    rows = np.frombuffer(loop.rows).reshape(-1, 7 + part.cells)
    time_s, vini_v, vm_v, current_a, temp_c, cut, test_mode = rows.T[:7]
    pins = Stimulus(
        time_s=time_s, cells_v=rows[:, 7:], vini_v=vini_v, vm_v=vm_v, current_a=current_a, temp_c=temp_c,
        coldest_c=temp_c, ntc_ohm=None, open_taps=cut.astype(np.int64), test_mode=test_mode.astype(np.bool_),
    )  # fmt: skip
    seconds, joules = loop.pack.diode_s, loop.pack.diode_j
    notes = tuple(
        f"The {fet} FET's body diode carried the {what} for {format_quantity(seconds[fet], 's', 3)},"
        f" which made {format_quantity(joules[fet], 'J', 3)} of heat."
        for fet, what in zip(FETS, ("load", "charging current"), strict=True)
        if seconds[fet]
    )
    return ScenarioResult(part.name, scenario.duration_s, bench.events, pins, notes, seconds, joules)


async def _play(bench: Bench, job: tuple[Scenario, bool]) -> ScenarioResult:
    scenario, bench.edges = job
    return await play_scenario(bench, scenario)


def run_scenario(
    part: Part,
    scenario: Scenario,
    *,
    sim: Engine = "fast",
    link: Link | None = None,
    edges: bool = False,
    waves: Path | None = None,
) -> ScenarioResult:
    """The events of a scenario. `edges` adds the bleed switches; the rest is as for `run_on_bench`."""
    job = scenario, edges
    return run_on_bench(part, _play, job, sim=sim, link=link, waves=waves, duration_s=scenario.duration_s)
