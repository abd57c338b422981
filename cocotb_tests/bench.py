"""One bench: the analog models on one side, the RTL behind a link on the other."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from ..analog_models import Controls, FrontEnd, Pins, RelaxationOscillator
from ..analog_models.front_end import Follow
from ..fpga.harness import STEPS_PER_CLOCK, drive_fields, observed_fields
from ..parts import FETS, Corner, Part, format_quantity
from ..parts.model import CLOCK_TOLERANCE, START_DEADLINE_S
from ..rtl import plan_timing


class Link(Protocol):
    """The harness, running somewhere: in a cocotb simulator, a compiled model or an FPGA."""

    def set_clock(self, hz: float) -> None:
        """Only the time axis of waveforms depends on this: the bench counts clocks."""
        ...

    async def advance(self, drive: int, rst_n: bool, clocks: int, watch: int) -> tuple[int, int]:
        """Apply the inputs and run `clocks` rising edges (it may be 0), or stop after the first that
        changes a bit of `observed & watch`. Gives the edges run, and `observed`."""
        ...


@dataclass(frozen=True)
class Event:
    time_s: float
    signal: str
    on: bool
    causes: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {
            "time_s": round(self.time_s, 7),
            "signal": self.signal,
            "on": self.on,
            "causes": [*self.causes],
        }


class Cells:
    """The cells' voltages by their numbers: `bench.cells[3] = 4.4`."""

    def __init__(self, volts: list[float]) -> None:
        self._volts = volts

    def _index(self, cell: int) -> int:
        if not 1 <= cell <= len(self._volts):
            raise IndexError(f"there is no cell {cell}: they are 1 to {len(self._volts)}")
        return cell - 1

    def __getitem__(self, cell: int) -> float:
        return self._volts[self._index(cell)]

    def __setitem__(self, cell: int, volts: float) -> None:
        self._volts[self._index(cell)] = volts

    def __iter__(self) -> Iterator[float]:
        return iter(self._volts)

    def set_all(self, volts: float) -> None:
        self._volts[:] = [volts] * len(self._volts)


class Bench(Pins):
    """Set pins as attributes, let time pass with `wait` or `until`, and read the outputs.

    `corner`, `clock_hz`, `follow`, `noise_v`, `seed` and `edges` take effect at `power_up`.
    At every change of an output the bench checks GEN-2 and BAL-3, and raises AssertionError.
    """

    def __init__(self, part: Part, link: Link, *, corner: Corner = "typ", seed: int = 1) -> None:
        super().__init__([part.rest_v] * part.cells, temp_c=part.rest_c)
        self.part, self.link, self.plan = part, link, plan_timing(part)
        self.corner: Corner = corner
        # At the min corner every delay is short, so the clock is fast.
        self.clock_hz = part.clock_hz * (1 + CLOCK_TOLERANCE * {"typ": 0, "min": 1, "max": -1}[corner])
        self.follow: Follow = "cut"
        self.noise_v, self.seed = 0.0, seed
        self.edges = False  # also log the bleed switches
        self.test_mode = False
        self.stopped: set[str] = set()  # oscillators whose pin is shorted: "tec", "toc", "tod"
        self.now = 0.0  # seconds since power-up
        self.clocks = 0
        self.events: list[Event] = []
        self.listeners: list[Callable[[Bench], None]] = []  # called when a pin or an output changes
        self._in, self.fields = drive_fields(part), observed_fields(part)
        self.observed, self._rst_n = 0, False
        self._front_end: FrontEnd | None = None

    @property
    def cells(self) -> Cells:
        return Cells(self.cells_v)

    def output(self, name: str) -> int:
        """An output port of the controller; 0 if the part lacks it."""
        return self.fields[name].read(self.observed)

    @property
    def charge(self) -> bool:
        return bool(self.output("charge"))

    @property
    def discharge(self) -> bool:
        return bool(self.output("discharge"))

    @property
    def sleep(self) -> bool:
        return bool(self.output("sleep"))

    @property
    def faults(self) -> set[str]:
        """The latched faults, from the status port."""
        status = self.output("status")
        return {name for bit, name in enumerate(self.part.faults) if status >> bit & 1}

    @property
    def balancing(self) -> set[int]:
        """The cells that are selected for balancing."""
        return self._cells_in("balance")

    @property
    def bleeding(self) -> set[int]:
        """The cells whose switch is on. Current only with `edges`, or while the filters follow."""
        return self._cells_in("bleed")

    def _cells_in(self, port: str) -> set[int]:
        return {cell + 1 for cell in range(self.part.cells) if self.output(port) >> cell & 1}

    @property
    def controls(self) -> Controls:
        out = self.output
        switches = out("balance"), out("bleed"), bool(out("ow_test"))
        return Controls(self.charge, self.discharge, self.sleep, bool(out("vm_pull_up")), *switches)

    @property
    def front_end(self) -> FrontEnd:
        if self._front_end is None:
            raise RuntimeError("the chip has no power yet: await bench.power_up()")
        return self._front_end

    def rest(self) -> None:
        """Every pin back to a healthy pack with no load and no charger."""
        self.cells.set_all(self.part.rest_v)
        self.vini = self.vm = 0.0
        self.current_a = self.coldest_c = self.ntc_ohm = None
        self.temp_c, self.open_taps = self.part.rest_c, set()
        self.test_mode, self.stopped = False, set()

    async def power_up(self, *, settle: bool = True) -> None:
        """Start afresh at time 0 with the pins as they are. With `settle`, wait out the first look."""
        part, plan = self.part, self.plan
        test_a = part["I_OW"] * plan.frame.slots if "open_wire" in part else 0.0  # it flows for one slot
        self._front_end = FrontEnd(
            part, self, clock_hz=self.clock_hz, corner=self.corner, test_a=test_a, follow=self.follow,
            noise_v=self.noise_v, seed=self.seed,
        )  # fmt: skip
        self._half_periods = {}
        for o in part.oscillators:
            least_s = plan.oscillators[o.name].least_half_clocks / self.clock_hz
            half_s = RelaxationOscillator.for_part(part, o, self.corner, least_s).half_period_s
            self._half_periods[o.name] = round(half_s * self.clock_hz * STEPS_PER_CLOCK)
        self.link.set_clock(self.clock_hz)
        _, self.observed = await self.link.advance(0, False, 2, 0)
        assert not self.observed & ~self.fields["vm_pull_down"].mask, "an output is on in reset (GEN-4)"
        self.now, self.clocks, self.events = 0.0, 0, []
        self._rst_n, self._started_s, self._levels, self._inputs = True, 0.0, 0, None
        self._coming: deque[tuple[int, int]] = deque()
        self._logged: dict[str, tuple[bool, tuple[str, ...]]] = {}
        if settle:
            await self.wait(START_DEADLINE_S)

    async def reset(self, seconds: float = 0.0) -> None:
        """Pull `rst_n` low from now for this long; 0 is a pulse between two clock edges."""
        self._rst_n = False
        self._take((await self.link.advance(self._drive(), False, 0, 0))[1])
        assert not (self.charge or self.discharge or self.output("bleed")), "an output is on in reset (GEN-4)"
        await self.wait(seconds)
        self._rst_n, self._started_s = True, self.now

    async def drive_oscillator(self, name: str, samples: Iterable[bool]) -> None:
        """Give a running oscillator's output one level for each clock, starting from low."""
        usual, high = self._half_periods[name], False
        for sample in (False, *samples):
            # A half period of 0 forces it low, the shortest turns it over, and the longest holds it.
            self._half_periods[name] = sample * (self._in[name].read(-1) if high else 1)
            high = sample
            await self.wait(1 / self.clock_hz)
        self._half_periods[name] = usual

    async def wait(self, seconds: float) -> None:
        await self.until(None, seconds)

    async def until(self, condition: Callable[[], object] | None, timeout_s: float) -> float | None:
        """Run until the condition on the outputs holds: the time that took, or None after the timeout."""
        start_s, end_s = self.now, self.now + max(timeout_s, 0.0)
        end = math.floor(end_s * self.clock_hz + 1e-6)
        self._take_pins()
        switches = self.fields["bleed"].mask | self.fields["ow_test"].mask
        steady = (
            sum(field.mask for field in self.fields.values()) & ~switches
            | self.fields["bleed"].mask * self.edges
        )
        while not (condition and condition()):
            if self.clocks >= end:
                self.now = max(self.now, end_s)
                return None
            if self.clocks >= self._valid_until:
                self._look_ahead()
            coming = self._coming
            while coming and coming[0][0] <= self.clocks + 1:
                self._levels = coming.popleft()[1]
            stop = int(min(end, self._valid_until, coming[0][0] - 1 if coming else end))
            watch = steady | switches * self._follows_switches
            ran, observed = await self.link.advance(self._drive(), self._rst_n, stop - self.clocks, watch)
            self.clocks += ran
            self.now = self.clocks / self.clock_hz
            if (observed ^ self.observed) & watch:
                self._take(observed)
            self.observed = observed
        return self.now - start_s

    async def expect(self, condition: Callable[[], object], within_s: float, what: str) -> float:
        """The time until the condition holds. Fails, saying `what` was expected, if it takes longer."""
        took = await self.until(condition, within_s)
        assert took is not None, f"expected {what} within {format_quantity(within_s, 's')}; {self}"
        return took

    async def hold(self, condition: Callable[[], object], seconds: float, what: str) -> None:
        """Fails unless the condition holds from now for this long."""
        took = await self.until(lambda: not condition(), seconds)
        assert took is None, f"expected {what}, but that ended after {format_quantity(took, 's')}; {self}"

    def __repr__(self) -> str:
        fets = ", ".join(f"{fet} {'on' if self.output(fet) else 'off'}" for fet in FETS)
        return f"at {self.now:.6f} s: {fets}, latched: {', '.join(sorted(self.faults)) or 'nothing'}"

    def _drive(self) -> int:
        word = self._levels | self._in["test_mode"].mask * self.test_mode
        for name, half_period in self._half_periods.items():
            word |= 0 if name in self.stopped else half_period << self._in[name].offset
        return word

    def _take_pins(self) -> None:
        inputs = (
            *self.cells_v,
            self.vini,
            self.vm,
            self.current_a,
            self.temp_c,
            self.coldest_c,
            self.ntc_ohm,
        )
        inputs += tuple(self.open_taps)
        if inputs != self._inputs:
            if not all(1 <= tap <= self.part.cells for tap in self.open_taps):
                raise IndexError(f"the taps are 1 to {self.part.cells}, not {sorted(self.open_taps)}")
            self._inputs = inputs
            self._look_ahead()
            for listener in self.listeners:
                listener(self)

    def _look_ahead(self) -> None:
        coming, first = self._coming, self.front_end.first_edge(self.now)
        while coming and coming[-1][0] >= first:  # what is already inside the comparators stays
            coming.pop()
        forecast = self.front_end.forecast(
            self.now, self, self.controls, coming[-1][1] if coming else self._levels
        )
        coming.extend(forecast.changes)
        self._valid_until, self._follows_switches = forecast.valid_until, forecast.follows_switches

    def _take(self, observed: int) -> None:
        before, self.observed = self.controls, observed
        after = self.controls
        only_switches = after._replace(bleed=before.bleed, ow_test=before.ow_test) == before
        if not only_switches or (after != before and self._follows_switches):
            self._look_ahead()
        self._log_and_check()
        for listener in self.listeners:
            listener(self)

    def _log_and_check(self) -> None:
        faults, states = self.faults, {}
        for fet in FETS:
            cutting = [p for p in self.part.protections if p.name in faults and fet in p.cuts]
            on = bool(self.output(fet))
            states[fet] = on, () if on else tuple(p.name for p in cutting)
            assert not on or all(p.excused_by for p in cutting), f"{fet} is on in a fault (GEN-2); {self}"
            starting = not self._rst_n or self.now <= self._started_s + START_DEADLINE_S
            assert on or cutting or starting, f"{fet} is off with no cause (GEN-2); {self}"
        states["sleep"] = self.sleep, ()
        for port in ("balance", "bleed")[: 1 + self.edges] if self.part.balances else ():
            cells = self.output(port)
            states |= {f"{port}{cell + 1}": (bool(cells >> cell & 1), ()) for cell in range(self.part.cells)}
        bleed = self.output("bleed")
        assert not bleed & bleed >> 1, f"neighbours bleed together (BAL-3); {self}"
        for signal, state in states.items():
            if state != self._logged.get(signal, (False, ())):
                self._logged[signal] = state
                self.events.append(Event(self.now, signal, *state))
