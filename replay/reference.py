"""The reference model: is this trace of outputs one that the requirements allow for this stimulus?

Delays are windows, so there is no single right trace. The model follows the observed one in continuous
time, and demands that each edge comes no sooner than it may and no later than it must.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from math import inf
from typing import NamedTuple

from ..parts import FETS, Part
from ..parts.model import START_DEADLINE_S, WAKE_DEADLINE_S
from .reference_faults import FaultModel, direction, timed
from .reference_inputs import Inputs, Timing
from .reference_pins import Question
from .reference_spans import NEVER, Signal, Spans, all_of, any_of
from .stimulus import Stimulus

__all__ = ["Bin", "Change", "Mismatch", "Verdict", "check"]

Bin = tuple[str, ...]  # something that happened: ("trip", "overcharge")
Demand = Callable[[float, float], Signal]

_STOPS_BALANCING = ("sleep", "open_wire", "discharge_hot", "discharge_cold", "open_ntc")  # BAL-2
_TOLERANCE_S = 1e-9


class Change(NamedTuple):
    """An edge of a status bit (by its fault's name), or of charge, discharge, sleep or balance1 …"""

    time_s: float
    signal: str
    on: bool


class Mismatch(NamedTuple):
    time_s: float
    signal: str
    what: str

    def __str__(self) -> str:
        return f"at {self.time_s:.6f} s {self.signal} {self.what}"


@dataclass(frozen=True)
class Verdict:
    mismatches: list[Mismatch]  # the earliest first
    bins: list[Bin]


def _spans(changes: Iterable[Change]) -> dict[str, Spans]:
    steps: dict[str, list[Change]] = {}
    for change in changes:
        steps.setdefault(change.signal, []).append(change)
    return {name: Spans.of_steps([c.time_s for c in own], [c.on for c in own]) for name, own in steps.items()}


class _Checker:
    def __init__(self, timing: Timing, stimulus: Stimulus, observed: Mapping[str, Spans]) -> None:
        self.part, self.timing, self.end_s, self._observed = (
            timing.part,
            timing,
            stimulus.duration_s,
            observed,
        )
        self.inputs = Inputs(timing, stimulus, self.on("sleep"))
        self.start_s = min(START_DEADLINE_S, *(self.on(fet).first_s for fet in FETS))  # GEN-4
        self.mismatches: list[Mismatch] = []
        self.bins: list[Bin] = []

    def on(self, name: str) -> Spans:
        return self._observed.get(name, Spans())

    def fail(self, time_s: float, name: str, what: str) -> None:
        if time_s <= self.end_s:
            self.mismatches.append(Mismatch(time_s, name, what))

    def follow(self, name: str, rises: Demand, falls: Demand) -> None:
        """A state: each of its edges is judged from the one before."""
        edges_s = [edge for span in self.on(name) for edge in span if edge < inf]
        for index, (since_s, edge_s) in enumerate(zip([0.0, *edges_s], [*edges_s, inf], strict=True)):
            demand, word = (falls, "fall") if index % 2 else (rises, "rise")
            allowed = demand(since_s, edge_s)
            due_s = allowed.sure.within(since_s).first_s
            if due_s + _TOLERANCE_S < min(edge_s, self.end_s):
                self.fail(due_s, name, f"must {word} by now, and does not")
            elif edge_s not in allowed.maybe.moved(-_TOLERANCE_S, _TOLERANCE_S):
                self.fail(edge_s, name, f"{word}s, and may not")

    def compare(self, name: str, allowed: Signal) -> None:
        """An output that is a function of others."""
        for wrong, what in (
            (allowed.sure - self.on(name), "is off, and must be on"),
            (self.on(name) - allowed.maybe, "is on, and must be off"),
        ):
            self.fail(wrong.moved(0, -_TOLERANCE_S).first_s, name, what)

    def faults(self) -> None:
        both_on, genuine = self.on("charge") & self.on("discharge"), {}
        for fault in self.part.protections:
            model = FaultModel(self.inputs, fault, self.start_s, both_on)
            self.follow(fault.name, model.trips, model.releases)
            # What a cut wire's false readings latch is not checked, so it covers nothing.
            unchecked = self.inputs.false_readings.moved(0, model.trip_latency_s)
            if fault.node != "cell" or fault.name == "open_wire":
                unchecked = Spans()
            genuine[fault.name] = Spans(span for span in self.on(fault.name) if span[0] not in unchecked)
            for start_s, end_s in genuine[fault.name]:
                self.bins += self._latch_bins(model, start_s, end_s, released=end_s not in unchecked)
        self.bins += [("pair", a, b) for a, b in combinations(genuine, 2) if genuine[a] & genuine[b]]

    def _latch_bins(self, model: FaultModel, start_s: float, end_s: float, released: bool) -> Iterator[Bin]:
        name = model.fault.name
        yield ("start" if start_s <= self.start_s else "trip"), name
        if name == "open_wire" and start_s in self.inputs.false_readings:
            yield "state", "cut wire"
        if released and end_s < inf:
            paths = [words for words, path in model.paths(start_s, end_s).items() if end_s in path.maybe]
            yield from (("release" if len(paths) == 1 else "shared release", name, words) for words in paths)

    def fets(self) -> None:
        """GEN-2, GEN-4 and TMP-3."""
        excuses = {p.excused_by for p in self.part.protections if p.excused_by}
        excused = {None: NEVER} | {name: direction(self.inputs, name, self.start_s) for name in excuses}
        for fet in FETS:
            cutting = [p for p in self.part.protections if fet in p.cuts]
            free = all_of(~Signal.exactly(self.on(p.name)) | excused[p.excused_by] for p in cutting)
            self.compare(
                fet, Signal(free.sure.within(min(START_DEADLINE_S, self.on(fet).first_s)), free.maybe)
            )
            self.bins += [("excused", p.name) for p in cutting if self.on(p.name) & self.on(fet)]

    def sleep(self) -> None:
        """SLP-1 and SLP-2. A charger may restart T_SLP, or only put sleep off while it is there."""
        if not self.part.sleeps:
            return self.compare("sleep", NEVER)
        empty, charger, latency_s = Signal.exactly(self.on("overdischarge")), NEVER, self.timing.pipeline_s
        if comparator := self.part.signals.get("charger"):
            charger = self.inputs.holds(Question(comparator), trip=True)
            latency_s = self.timing.latency_s(comparator, trip=True)
        low_s, high_s = self.timing.window(self.part.values["T_SLP"])
        wakes = any_of(cause.held(0, WAKE_DEADLINE_S, WAKE_DEADLINE_S) for cause in (~empty, charger))
        may = timed(self.inputs, empty, (low_s, high_s), latency_s).maybe - wakes.sure
        undisturbed = (empty & ~charger).sure

        def falls_asleep(since_s: float, _: float) -> Signal:
            return Signal(undisturbed.within(since_s).moved(max(high_s, latency_s), 0), may)

        self.follow("sleep", falls_asleep, lambda *_: wakes)
        for _, end_s in self.on("sleep").within(0, self.end_s):
            if end_s < self.end_s:
                cause = "a charger" if end_s + _TOLERANCE_S in empty.sure else "release"
                self.bins.append(("state", f"woken by {cause}"))

    def balancing(self) -> None:
        """BAL-1 and BAL-2. No time is stated for stopping, so it is given the longest T_BAL."""
        comparator = self.part.signals["balance"]
        low_s, high_s = self.timing.window(self.part.values["T_BAL"])
        above, blind_s = self.inputs.bits(Question(comparator)), self.timing.blind_s(comparator, trip=True)
        uneven = any_of(above).seen(blind_s) & any_of(~cell for cell in above).seen(blind_s)
        running = ~any_of(Signal.exactly(self.on(name)) for name in _STOPS_BALANCING)
        begun = timed(self.inputs, uneven, (low_s, high_s), high_s)
        for cell, high in enumerate(above, 1):
            allowed = begun & (high & running).held(0, high_s, high_s)
            self.compare(f"balance{cell}", Signal(allowed.sure.within(self.start_s + high_s), allowed.maybe))
            if self.on(f"balance{cell}") & allowed.sure:
                self.bins.append(("state", f"cell {cell} balanced"))


def check(part: Part, stimulus: Stimulus, changes: Iterable[Change], scan_s: float) -> Verdict:
    """Judge a run at the typical corner. Every signal starts off; `scan_s` is one scan of the cells."""
    checker = _Checker(Timing(part, scan_s), stimulus, _spans(changes))
    checker.faults()
    checker.fets()
    checker.sleep()
    if part.balances:
        checker.balancing()
    return Verdict(sorted(checker.mismatches), checker.bins)
