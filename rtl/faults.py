"""The three kinds of fault. They differ in how their comparators are looked at; each owns one latch."""

import operator
from collections.abc import Iterable, Mapping
from functools import reduce

from amaranth import Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from ..parts import Protection, Term
from ..parts.requirements import applies
from .counters import FaultLatch, Timer
from .timed_block import TimedBlock
from .timing import SAMPLE_STEP, SLOT_CLOCKS, Plan, tick_name

# What each fault implements, beyond the rules that its class cites.
FAULT_REQUIREMENTS = {
    "overcharge": ["OC-1", "OC-2", "OC-3"],
    "overdischarge": ["OD-1", "OD-2", "OD-3", "OD-4"],
    "low_voltage": ["LV-1", "LV-2"],
    "open_wire": ["OW-1", "OW-4"],
    "overcurrent1": ["EC-1", "EC-3"],
    "overcurrent2": ["EC-1", "EC-3"],
    "short_circuit": ["EC-1", "EC-3"],
    "charge_overcurrent": ["CHA-1", "CHA-2"],
    "charge_hot": ["TMP-2", "TMP-5", "TMP-7"],
    "charge_cold": ["TMP-2", "TMP-5", "TMP-7"],
    "discharge_hot": ["TMP-4", "TMP-5", "TMP-7"],
    "discharge_cold": ["TMP-4", "TMP-5"],
    "open_ntc": ["TMP-8"],
    "die_hot": ["TMP-10", "DLY-2"],
}


class Fault(TimedBlock):
    """What all faults share: the latch, its ticks, the release rule and the least time off."""

    def __init__(
        self,
        plan: Plan,
        protection: Protection,
        inputs: Iterable[str],
        others: Mapping[str, wiring.Member] | None = None,
    ) -> None:
        self._protection, self._timing = protection, plan.faults[protection.name]
        timing = self._timing
        comparators = [protection.comparator, *(t.comparator for terms in protection.release for t in terms)]
        members = {**(others or {}), protection.name: Out(1)}
        members |= {f"{protection.name}_needs_{name}": Out(1) for name in timing.oscillators}
        self._hysteresis = protection.comparator.hysteresis_port if protection.release else None
        if self._hysteresis:
            members[self._hysteresis] = Out(1)
        counts = (timing.trip, timing.release, timing.off_time)
        super().__init__(plan, counts, [*(c.name for c in comparators), *inputs], members)
        self.port_notes[protection.name] = "the fault is latched"
        self.port_notes |= {
            f"{protection.name}_needs_{name}": "a delay is being timed" for name in timing.oscillators
        }
        if self._hysteresis:
            self.port_notes[self._hysteresis] = "compare with the release level"
        self.notes += [f"Cuts {' and '.join(protection.cuts)}.", f"Released when: {protection.rule}."]

    @property
    def module_name(self) -> str:
        return f"{self._protection.name}_fault"

    @property
    def requirements(self) -> list[str]:
        scaled = ["DLY-1"] if self._timing.release.oscillator else []
        own = (name for name in FAULT_REQUIREMENTS[self._protection.name] if applies(name, self._plan.part))
        return sorted({*super().requirements, *own, *scaled})

    def _none_of(self, rules: Iterable[Iterable[Term]]) -> Value | None:
        """Whether all these rules fail, leaving the fault's own comparator aside. None if they cannot."""
        own = self._protection.comparator if self._protection.node in ("cell", "die") else None

        def fails(term: Term) -> Value:
            level = self.port(term.comparator.name)
            return ~level if term.value else level

        failing = [[fails(term) for term in terms if term.comparator != own] for terms in rules]
        if not all(failing):
            return None
        return reduce(operator.and_, (reduce(operator.or_, terms) for terms in failing))

    def _add_release_rule(self, m: Module, latch: FaultLatch, beyond: Value | None) -> None:
        rules = self._protection.release
        breaks = [each for each in (beyond, self._none_of(rules)) if each is not None]
        m.d.comb += latch.release_break.eq(reduce(operator.or_, breaks) if breaks else 0)
        if self._hysteresis:
            # A load or a charger moves the release to the trip level, so the comparator goes back to it.
            eased = [terms for terms in rules if all(term.word != "recovered" for term in terms)]
            if not eased:
                m.d.comb += self.port(self._hysteresis).eq(latch.tripped)
            elif (strict := self._none_of(eased)) is not None:
                m.d.comb += self.port(self._hysteresis).eq(latch.tripped & strict)

    def add_latch(
        self,
        m: Module,
        *,
        absent: Value,
        beyond: Value | None = None,
        preset: Value | None = None,
        may_trip: Value | None = None,
    ) -> FaultLatch:
        """`absent` restarts the trip count, and `beyond` the release count."""
        protection, timing = self._protection, self._timing
        waits = may_trip is not None or timing.off_time is not None
        m.submodules.latch = latch = FaultLatch(
            timing.trip.ticks,
            timing.release.ticks,
            variant=protection.name,
            presets=preset is not None,
            waits=waits,
            up_down=protection.up_down,
        )
        trip_tick = self.tick_of(timing.trip)
        if timing.trip.confirmed:  # GEN-1: so short a delay must not count a pulse that has already ended
            newest = self.port(f"{protection.comparator.name}_sample")
            trip_tick = trip_tick & newest if timing.trip.tick else newest
        m.d.comb += [
            latch.trip_break.eq(absent),
            latch.trip_tick.eq(trip_tick),
            latch.release_tick.eq(self.tick_of(timing.release)),
            self.port(protection.name).eq(latch.tripped),
        ]
        if protection.release:
            self._add_release_rule(m, latch, beyond)
        if preset is not None:
            m.d.comb += latch.preset.eq(preset)
        may_release = Const(1)
        if timing.off_time:
            m.submodules.off_time = timer = Timer(timing.off_time.ticks, variant=f"{protection.name}_off")
            m.d.comb += [timer.run.eq(latch.tripped), timer.tick.eq(self.tick_of(timing.off_time))]
            may_release = timer.done
        if waits:
            m.d.comb += latch.permit.eq(Mux(latch.tripped, may_release, 1 if may_trip is None else may_trip))
        for name in timing.oscillators:  # an oscillator runs only while a delay is being timed
            phases = []
            if timing.trip.oscillator == name:
                phases.append(~latch.tripped & (~absent | latch.counting if protection.up_down else ~absent))
            if timing.release.oscillator == name:
                phases.append(latch.tripped & ~latch.release_break)
            m.d.comb += self.port(f"{protection.name}_needs_{name}").eq(reduce(operator.or_, phases))
        return latch


class DirectFault(Fault):
    """A fault whose comparator is watched at every clock: a current, the die, or a single cell."""

    def __init__(self, plan: Plan, protection: Protection) -> None:
        inputs = {"cell": ["ready"], "vm": ["sensing"]}.get(protection.node, [])
        inputs += [f"{protection.comparator.name}_sample"] * plan.faults[protection.name].trip.confirmed
        super().__init__(plan, protection, inputs)
        self.left_out = {
            name for node, name in (("vm", "EC-5"), ("cell", "GEN-4")) if node != protection.node
        }

    def elaborate(self, platform: object) -> Module:
        m = Module()
        node, beyond = self._protection.node, self.port(self._protection.comparator.name)
        if node == "vm":  # EC-5: with a FET off, VM shows a body diode and not the current
            self.add_latch(m, absent=~(beyond & self.sensing))
        elif node == "vini":
            self.add_latch(m, absent=~beyond)
        else:  # GEN-4: a cell fault that the first look finds starts latched
            preset = beyond & ~self.ready if node == "cell" else None
            self.add_latch(m, absent=~beyond, beyond=beyond, preset=preset)
        return m


class ScannedCellFault(Fault):
    """A fault of any cell, seen through the scan.

    The trip count restarts only after two whole frames in which no cell was beyond the level,
    so it runs on when one cell takes over from another (GEN-3). The release count restarts at
    every reading that breaks the rule (GEN-1).
    """

    def __init__(self, plan: Plan, protection: Protection) -> None:
        self._window = tick_name(plan.frame.window_clocks)
        super().__init__(plan, protection, ["cell_sample", "ready", self._window])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        found = Signal()
        seen = Signal()
        window_end = self.port(self._window)
        m.d.comb += found.eq(self.cell_sample & self.port(self._protection.comparator.name))
        m.d.sync += seen.eq(found | (seen & ~window_end))
        absent = window_end & ~seen
        if self._timing.trip.period < self._plan.frame.window_clocks:
            # These ticks fall inside a window, so the verdict of the last one has to be kept.
            present = Signal()
            m.d.sync += present.eq(found | (present & ~absent))
            absent = ~present
        self.add_latch(m, absent=absent, beyond=found, preset=found & ~self.ready)  # GEN-4
        return m


class ThermistorFault(Fault):
    """One limit of the NTC, which has the shared comparator for one slot of each turn of `select`.

    Once the fault is latched, the front end compares with the release level in that slot.
    A reading that agrees with the state restarts the count (GEN-1).
    """

    def __init__(self, plan: Plan, protection: Protection, slot: int) -> None:
        inputs = ["discharging_next"] if protection.needs_discharging else []
        super().__init__(plan, protection, inputs, {"round_position": In(2 + plan.frame.select_bits)})
        self._read_at = (SLOT_CLOCKS * (slot + 1) + SAMPLE_STEP) % plan.frame.round_clocks
        self.notes.append(f"Compared while select is {slot}.")

    def elaborate(self, platform: object) -> Module:
        m = Module()
        protection = self._protection
        reading = Signal()
        beyond = Signal()
        hot = protection.rising and protection.trip.unit == "°C"  # the resistance falls with heat
        m.d.comb += [
            reading.eq(self.round_position == self._read_at),
            beyond.eq(~self.ntc_above_limit if hot else self.ntc_above_limit),
        ]
        # The delay times the temperature alone: the current only decides when an expired one latches.
        # It latches at the very edge at which discharging excuses a charge-temperature fault, so that
        # the charge FET gets no pulse in between.
        may_trip = self.discharging_next if protection.needs_discharging else None
        latch = self.add_latch(m, absent=reading & ~beyond, may_trip=may_trip)
        m.d.comb += latch.release_break.eq(reading & beyond)
        return m
