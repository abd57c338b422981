"""States of the whole chip that are not faults: the current's direction, sleep and test mode."""

from amaranth import Module
from amaranth.lib.wiring import Out

from .counters import FaultLatch, Timer
from .synchronizers import InputFilter
from .timed_block import TimedBlock
from .timing import Plan


class CurrentDirection(TimedBlock):
    """Says that current flows one way once VINI has shown it for T_STS. Leaving takes as long (TMP-1)."""

    def __init__(self, plan: Plan, direction: str) -> None:
        self._direction, self._delay = direction, plan.delays["T_STS"]
        self._comparator = plan.part.signals[direction].name
        self._awaited = direction == "discharging" and any(p.needs_discharging for p in plan.part.protections)
        outputs = {direction: Out(1)} | ({"discharging_next": Out(1)} if self._awaited else {})
        super().__init__(plan, [self._delay], [self._comparator], outputs, variant=direction)
        self.port_notes = {"discharging_next": "discharging, one clock early"} if self._awaited else {}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        ticks = self._delay.ticks
        m.submodules.latch = latch = FaultLatch(ticks, ticks, variant="direction", looks_ahead=self._awaited)
        if self._awaited:
            m.d.comb += self.discharging_next.eq(latch.tripped_next)
        flowing, tick = self.port(self._comparator), self.tick_of(self._delay)
        m.d.comb += [
            latch.trip_break.eq(~flowing),
            latch.trip_tick.eq(tick),
            latch.release_break.eq(flowing),
            latch.release_tick.eq(tick),
            self.port(self._direction).eq(latch.tripped),
        ]
        return m


class SleepControl(TimedBlock):
    """Sleeps T_SLP after over-discharge (SLP-1), and wakes at its release or at a charger (SLP-2).

    Sleep stops balancing and tells the front end to power down. It gates no fault in the controller.
    """

    def __init__(self, plan: Plan) -> None:
        self._delay, self._charger = plan.delays["T_SLP"], plan.part.signals.get("charger")
        inputs = ["overdischarge", *([self._charger.name] if self._charger else [])]
        super().__init__(plan, [self._delay], inputs, {"sleep": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.timer = timer = Timer(self._delay.ticks, variant="sleep")
        idle = self.overdischarge & ~self.port(self._charger.name) if self._charger else self.overdischarge
        m.d.comb += [timer.run.eq(idle), timer.tick.eq(self.tick_of(self._delay)), self.sleep.eq(timer.done)]
        return m


class TestMode(TimedBlock):
    """Shortens the long delays for T_TEST after a rising edge of its pin (OPT-3).

    It ends by itself, also with the pin stuck high. It never lengthens a delay or hides a fault.
    """

    def __init__(self, plan: Plan) -> None:
        self._delay = plan.delays["T_TEST"]
        super().__init__(plan, [self._delay], ["test_mode"], {"testing": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.filter = edges = InputFilter(edges=True)
        m.submodules.timer = timer = Timer(self._delay.ticks, variant="test_mode")
        m.d.comb += [
            edges.pin.eq(self.test_mode),
            timer.run.eq(self.testing),
            timer.tick.eq(self.tick_of(self._delay)),
        ]
        m.d.sync += self.testing.eq((self.testing | edges.rising) & ~timer.done)
        return m
