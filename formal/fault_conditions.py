"""When a fault is present, absent or due for release, in terms of the front end's truths."""

from collections.abc import Sequence

from ..parts import Protection, Term
from ..rtl.timing import SAMPLE_STEP, SLOT_CLOCKS
from .circuit import Bit
from .front_end import beyond, in_band, subject
from .harness import ANY_STATE, Harness
from .monitors import FILTER_CLOCKS, Wait, clocks, seen, ticks, twin, watchdog
from .time_base import Pace

Rule = Sequence[Term]
CARRIER = "monitor.cell"


def first_look_over(h: Harness) -> Bit:
    """GEN-4: high from the clock after the first look at the cells."""
    last = SLOT_CLOCKS * (h.part.cells + 1) - 1
    end = h.time.at(last) if h.plan.frame.scans_cells else h.time.tick(h.plan.start_period)
    return h.circuit.past(h.circuit.since(end))


def scan_hints(h: Harness) -> list[Bit]:
    """The scan keeps step with the prescaler, from reset on."""
    c, over = h.circuit, first_look_over(h)
    reading = h.time.between(SLOT_CLOCKS, SLOT_CLOCKS * (h.part.cells + 1))
    from_reset, frame = ~c.input(ANY_STATE), h.plan.frame
    return [
        ~h.time.legal,
        from_reset
        & ~over
        & h.time.between(SLOT_CLOCKS * (h.part.cells + 1), frame.clocks - frame.lead_clocks),
        *((from_reset | over) & (bit ^ reading) for bit in h.register("u_scan.reading")),
    ]


class Conditions:
    """Of a fault whose comparator is watched at every clock."""

    pace: Pace = "ticks"
    present_words = "is present"
    absent_words = "two clocks"
    trip_latency = release_latency = FILTER_CLOCKS + 1  # the least, from a step to the FET

    def __init__(self, h: Harness, protection: Protection) -> None:
        self.h, self.protection, self.timing = h, protection, h.plan.faults[protection.name]
        self.truth, self.latched = h.front_end.truths[subject(protection)], h.status(protection.name)
        self.rules: Sequence[Rule] = protection.release
        # Where a load or a charger moves the comparator's level, its answer passes a second filter.
        moves = any(term.word == "clear" for rule in self.rules for term in rule)
        self.second_filter = FILTER_CLOCKS * bool(moves and protection.comparator.hysteresis_port)
        if protection.node == "vm":
            self.pace = "clocks"  # EC-5: sensing waits for a few true clocks after the FETs are on
        self.block = f"u_{protection.name}_fault"
        self.twin = twin(h, f"{self.block}.u_latch", done="due")
        self.both_on = h.bit("charge") & h.bit("discharge") if protection.node == "vm" else h.circuit.high

    def _flag(self, name: str) -> Bit:
        return self.h.circuit.any(self.h.register(f"{self.block}.{name}"))

    def standing_hints(self) -> list[Bit]:
        h, from_reset = self.h, ~self.h.circuit.input(ANY_STATE)
        dogs = (watchdog(h, name) for name in self.timing.oscillators)
        hints = [dog.done & ~h.circuit.any(dog.count) for dog in dogs]
        if self.protection.node == "cell":
            hints += [bit ^ first_look_over(h) for bit in h.register("u_fet_control.ready")]
        return [from_reset & hint for hint in hints]

    def hints(self) -> list[Bit]:
        """Nothing stirs until the fault has shown."""
        c, level = self.h.circuit, self.h.register(f"u_{self.protection.comparator.name}_filter.level")
        stirs = c.any([*level, *self.twin.count, self.twin.done, self.latched])
        return [stirs & ~c.since(c.held(self.truth.trip[0], 2)), stirs & ~c.since(self.truth.trip[0])]

    def present(self) -> Bit:
        return self.truth.trip[0] & (self.both_on | self.latched)  # EC-5

    def noticing(self) -> list[Wait]:
        """The longest that it takes for the delay to start."""
        return [clocks(self.h, FILTER_CLOCKS)]

    def noticing_from_any_state(self) -> list[Wait]:
        return self.noticing()

    def forgetting(self) -> list[Wait]:
        """The longest that a fault which is gone, or never was, can still trip."""
        return [clocks(self.h, 2 * FILTER_CLOCKS + 1)]

    def absent(self) -> Bit:
        """A break that the controller has to see (GEN-1)."""
        return self._seen(~self.truth.trip[0] & ~self.latched) | self.h.circuit.past(~self.both_on, 2)

    def _seen(self, bit: Bit) -> Bit:
        return seen(self.h, bit)

    def _failing(self, term: Term) -> list[Bit]:
        truth = self.h.front_end.truths[term.comparator.name]
        levels = truth.release if term.word == "recovered" else truth.trip
        return [~level if term.value else level for level in levels]

    def holds(self, rule: Rule) -> Bit:
        return ~self.h.circuit.any(bit for term in rule for bit in self._failing(term))

    def _seen_failing(self, term: Term) -> Bit:
        own = term.comparator == self.protection.comparator
        return seen(self.h, self._failing(term)[0] & self.latched, 2 + (0 if own else self.second_filter))

    def rule_broken(self) -> Bit:
        """Each release rule has a term that the controller has to see as false."""
        c = self.h.circuit
        return c.all(c.any(map(self._seen_failing, rule)) for rule in self.rules)

    def fault_inputs(self, cell: int = 0) -> set[str]:
        """For a scenario: the fault, with whatever comes with it."""
        p = self.protection
        loads = (t.comparator for rule in self.rules for t in rule if not t.value)
        high = {beyond(subject(p), cell), *(beyond(c.name) for c in loads if c.node in ("vini", "vm"))}
        high |= {f"{CARRIER}[{bit}]" for bit in range(cell.bit_length()) if cell >> bit & 1}
        return high | ({beyond(self.h.part.signals["discharging"].name)} if p.needs_discharging else set())

    def release_inputs(self, rule: Rule) -> set[str]:
        """For a scenario: this rule holds, and only just."""
        high = {beyond(term.comparator.name) for term in rule if term.value}
        barely = self.second_filter and all(term.word != "recovered" for term in rule)
        return high | ({in_band(subject(self.protection))} if barely else set())


class ThermistorConditions(Conditions):
    """Of a limit that is compared once in each turn of `select`."""

    pace = "rounds"
    absent_words = "one reading"

    def __init__(self, h: Harness, protection: Protection) -> None:
        super().__init__(h, protection)
        self._round = h.plan.frame.round_clocks
        self.rules = [()]
        self.trip_latency = self.release_latency = FILTER_CLOCKS + 2 - self._round
        read_at = SLOT_CLOCKS * (h.part.on_node("ntc").index(protection) + 1) + SAMPLE_STEP
        self._reading = h.circuit.equals(
            h.time.position[: 2 + h.plan.frame.select_bits], read_at % self._round
        )

    def hints(self) -> list[Bit]:
        return []

    def noticing_from_any_state(self) -> list[Wait]:
        return [*self.noticing(), clocks(self.h, self._round)]  # a release may be just about to happen

    def forgetting(self) -> list[Wait]:
        return self.noticing_from_any_state()

    def _seen(self, bit: Bit) -> Bit:
        return seen(self.h, bit) & self._reading

    def holds(self, rule: Rule) -> Bit:
        return ~self.truth.release[0]

    def rule_broken(self) -> Bit:
        return self._seen(self.truth.release[0] & self.latched)


class ScannedConditions(Conditions):
    """Of a fault of any cell. The solver chooses the cell that carries it, afresh at each clock."""

    pace = "looks"
    present_words = "is present in one cell"
    absent_words = "four frames"  # any such break holds one of the pairs that the controller judges

    def __init__(self, h: Harness, protection: Protection) -> None:
        super().__init__(h, protection)
        c, self._frame, self._look = h.circuit, h.plan.frame, SLOT_CLOCKS * h.part.cells
        carrier = c.inputs_named(CARRIER, (h.part.cells - 1).bit_length())
        self._carried = c.pick(carrier, self.truth.trip, c.low)
        self._moves = ~h.first & ~c.same(carrier, [c.past(bit) for bit in carrier])
        self._looking = h.time.between(0, self._look)
        self._looked = ~h.time.between(0, self._look + SLOT_CLOCKS - 1)  # the last reading is in
        self._decided = ~h.time.between(0, self._look + SLOT_CLOCKS)
        self._whole_windows = self.timing.trip.period >= self._frame.window_clocks
        self.trip_latency = self._frame.clocks - self._look + 1 if self._whole_windows else 1
        self.release_latency = FILTER_CLOCKS + 2 - self._frame.clocks

        # A reading that was taken at the release level can arrive just after the release.
        shows = self._looking & (c.any(self.truth.trip) | (self.latched & c.any(self.truth.release)))
        window_end = h.time.tick(self._frame.window_clocks)
        shown = c.since(shows, window_end)
        self._shown, empty = shown & ~window_end, window_end & ~shown
        self._absent = empty if self._whole_windows else c.past(c.since(empty, shows) & ~shows)

    def present(self) -> Bit:
        return self._carried & ~self._moves

    def handed_over(self) -> tuple[Bit, list[Wait]]:
        """GEN-3: some cell carries the fault, and it changes during no two looks in a row."""
        c, frame_end = self.h.circuit, self.h.time.tick(self._frame.clocks)
        moves, moved_before = self._moves & self._looking, c.register()
        moved = c.since(moves, frame_end)
        c.drive(moved_before, frame_end.choose(moved, moved_before))
        carried, now = self._carried & ~(moves & moved_before), self._looked & ~moved
        unseen, present = ~self._flag("seen"), self._flag("present")
        hints = ((now | (self.h.time.frames[0] & ~moved_before)) & unseen, moved & moved_before)
        if self._whole_windows:
            return carried, [ticks(self.h, 1, self._frame.window_clocks).hinted(*hints)]
        frame = ticks(self.h, 1, self._frame.clocks)
        first = frame.hinted(now & unseen, now & ~present)
        return carried, [first, frame.hinted(*hints, ~moved_before & ~present), self._one_look()]

    def _one_look(self) -> Wait:
        return clocks(self.h, self._look + SLOT_CLOCKS - 1).hinted(~self._flag("present"))

    def noticing(self) -> list[Wait]:
        hints = [~self._flag("seen")]
        if self.timing.release.period >= self._frame.clocks:
            hints.append(self.latched & self.h.circuit.any([*self.twin.count, self.twin.done]))
        frame = ticks(self.h, 1, self._frame.clocks).hinted(*(self._looked & hint for hint in hints))
        return [frame] if self._whole_windows else [frame, self._one_look()]

    def noticing_from_any_state(self) -> list[Wait]:
        """An upset can bring back the first look, whose trip leaves the counter as it was."""
        ready = self.h.circuit.any(self.h.register("u_fet_control.ready"))
        first, *others = self.noticing()
        frame = ticks(self.h, 1, self._frame.clocks).hinted(self._decided & ~ready)
        return [frame, first.hinted(*first.hints, ~ready), *others]

    def forgetting(self) -> list[Wait]:
        h, over, window = self.h, first_look_over(self.h), ticks(self.h, 1, self._frame.window_clocks)
        return [
            *super().forgetting(),
            ticks(h, 1, self._frame.clocks).hinted(self._decided & ~over),
            window.hinted(~over, self._flag("seen")),
            window.hinted(self._flag("present"), self.twin.done & ~self.latched),
        ]

    def absent(self) -> Bit:
        return self._absent

    def standing_hints(self) -> list[Bit]:
        h, c = self.h, self.h.circuit
        starting = ~c.input(ANY_STATE) & ~first_look_over(h)
        counting = c.any([*self.twin.count, self.twin.done, self._flag("present")])
        return [*super().standing_hints(), *scan_hints(h), starting & ~self.latched & counting]

    def hints(self) -> list[Bit]:
        return [self._flag("seen") & ~self.h.circuit.past(self._shown), self._flag("present") & self._absent]

    def _seen_failing(self, term: Term) -> Bit:
        if term.comparator != self.protection.comparator:
            return super()._seen_failing(term)
        c, position = self.h.circuit, self.h.time.position
        failing = c.pick(position[2:], self._failing(term), c.low)  # the cell whose slot this is
        return seen(self.h, failing & self.latched) & c.equals(position[:2], SAMPLE_STEP)


def conditions(h: Harness, protection: Protection) -> Conditions:
    if protection.node == "ntc":
        return ThermistorConditions(h, protection)
    scanned = protection.node == "cell" and h.plan.frame.scans_cells
    return (ScannedConditions if scanned else Conditions)(h, protection)
