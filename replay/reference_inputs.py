"""What the controller may know of a stimulus: comparators over time, blind times, windows, cut wires."""

from itertools import groupby
from math import inf
from typing import NamedTuple

from ..parts import Comparator, Part, Protection, Value
from ..parts.model import COMPARATOR_DELAY_S
from .reference_pins import Question, margins, rows_of, trip_question
from .reference_spans import Signal, Spans, all_of, any_of
from .stimulus import Stimulus

DEBOUNCE_CLOCKS = 2
NTC_BLIND_S = 4e-3
TRIP_BLIND_SCANS = 4
PIPELINE_CLOCKS = 5  # GEN-5: the clock's phase, two to synchronise, the latch and the output
_SETTLES_IN = 10  # time constants of the input filter
_ROUNDING = 1e-3  # of a hysteresis
_STATED_C_VC = 0.1e-6  # OW-2: T_OW holds with this capacitor


class Timing(NamedTuple):
    """The windows and blind times of a part whose cell scan takes `scan_s`."""

    part: Part
    scan_s: float

    @property
    def pipeline_s(self) -> float:
        return PIPELINE_CLOCKS / self.part.clock_hz + COMPARATOR_DELAY_S

    def _scanned(self, comparator: Comparator) -> bool:
        return comparator.node == "cell" and self.part.cells > 1

    def blind_s(self, comparator: Comparator, *, trip: bool) -> float:
        """The longest break that may go unseen."""
        if self._scanned(comparator):
            return self.scan_s * (TRIP_BLIND_SCANS if trip else 1)
        return NTC_BLIND_S if comparator.node == "ntc" else DEBOUNCE_CLOCKS / self.part.clock_hz

    def latency_s(self, comparator: Comparator, *, trip: bool) -> float:
        """How long a delay may still end after its condition has. A scan reports when it is complete."""
        report_s = self.scan_s if self._scanned(comparator) and not trip else 0.0
        return self.blind_s(comparator, trip=trip) + report_s + self.pipeline_s

    def window(self, delay: Value, fault: Protection | None = None) -> tuple[float, float]:
        low_s, high_s = delay.low or 0.0, inf if delay.high is None else delay.high
        if fault and delay.capacitor and 10e-9 <= self.part[delay.capacitor] <= 1e-6:  # EC-2
            spread_s = 0.1 * delay.setpoint + 2 * self.scan_s * (fault.node == "cell")
            return max(low_s, delay.setpoint - spread_s), min(high_s, delay.setpoint + spread_s)
        return low_s, high_s


class Cut(NamedTuple):
    """A stretch in which the same wires are cut and the cells stand still."""

    start_s: float
    end_s: float
    cells_v: tuple[float, ...]
    fresh: bool  # every pin was at its tap when it began


class Inputs:
    def __init__(self, timing: Timing, stimulus: Stimulus, asleep: Spans) -> None:
        self.part, self.timing, self._asleep = timing.part, timing, asleep
        self._times_s, self._rows = stimulus.time_s.tolist(), rows_of(stimulus)
        self._settle_s = _SETTLES_IN * self.part["R_VC"] * self.part["C_VC"]
        self._cut = Spans.of_steps(self._times_s, (row.open_taps for row in self._rows))
        self.false_readings = self._cut.moved(0, self._settle_s)  # OW-4
        self.cuts = self._find_cuts()
        pressed = Spans.of_steps(self._times_s, (row.test_mode for row in self._rows))
        lasts_s = timing.window(self.part.values["T_TEST"])[1] if "T_TEST" in self.part else -inf
        self.testing = Spans((start, start + lasts_s) for start, _ in pressed)

    def _find_cuts(self) -> list[Cut]:
        steps = zip(self._times_s, [*self._times_s[1:], inf], self._rows, strict=True)
        cuts: list[Cut] = []
        before_v = self._rows[0].cells_v
        for (taps, cells_v), group in groupby(steps, lambda step: (step[2].open_taps, step[2].cells_v)):
            same = list(group)
            start_s, end_s = same[0][0], same[-1][1]
            if taps:
                settled = not cuts or cuts[-1].end_s + self._settle_s < start_s
                cuts.append(Cut(start_s, end_s, cells_v, settled and cells_v == before_v))
            before_v = cells_v
        return cuts

    def bits(self, question: Question) -> list[Signal]:
        """The comparator's output: for each cell, or the one."""
        comparator, signals = question.comparator, []
        for column in zip(*(margins(self.part, question, row) for row in self._rows), strict=True):
            sure = Spans.of_steps(self._times_s, (margin > _ROUNDING for margin in column))
            maybe = Spans.of_steps(self._times_s, (margin > -1 - _ROUNDING for margin in column))
            if comparator in self.part.asleep_comparators:  # SLP-2
                sure, maybe = sure - self._asleep, maybe - self._asleep
            if comparator.node == "cell":
                sure, maybe = sure - self.false_readings, maybe | self.false_readings
            signals.append(Signal(sure, maybe))
        return signals

    def holds(self, question: Question, *, trip: bool) -> Signal:
        bits, blind_s = self.bits(question), self.timing.blind_s(question.comparator, trip=trip)
        if question.value:
            return any_of(bits).seen(blind_s)  # GEN-3
        return all_of((~bit).seen(blind_s) for bit in bits)

    def drain_s(self, volts: float) -> float:
        """OW-2: how long the test current takes to move a floating pin this far."""
        return max(volts, 0.0) * self.part["C_VC"] / self.part["I_OW"]

    def wire_open(self, fault: Protection) -> Signal:
        """OW-2: `sure` counts from the break, as T_OW does, and `maybe` from the first low reading."""
        part, sure, maybe = self.part, [], []
        for cut in self.cuts:
            # A step of the cells, or bleeding, can throw a floating pin anywhere between its neighbours.
            thrown_s = 0.0 if cut.fresh else self.drain_s(max(cut.cells_v) + 0.1)
            slower_s = self.drain_s(max(cut.cells_v)) * max(1 - _STATED_C_VC / part["C_VC"], 0)
            lowest_v = min(*cut.cells_v, part.rest_v)
            early_s = self.drain_s(lowest_v - fault.trip.setpoint)
            early_s -= self.timing.scan_s * (lowest_v < part.rest_v)  # the current comes once a scan
            if not cut.fresh or part.balances:
                early_s = 0.0
            if cut.start_s == 0:  # a pin that was never connected has no charge
                slower_s = early_s = 0.0
            sure.append((cut.start_s + thrown_s + slower_s, cut.end_s))
            maybe.append((cut.start_s + max(early_s, 0.0), cut.end_s + self._settle_s))
        question = trip_question(part, fault)
        low = [max(margins(part, question, row)) for row in self._rows]
        really_low = Spans.of_steps(self._times_s, (margin > -1 - _ROUNDING for margin in low))
        surely_low = any_of(self.bits(question)).sure - self._cut.moved(-self._settle_s, 0)
        signal = Signal(Spans(sure) | surely_low, Spans(maybe) | really_low)
        return signal.seen(self.timing.blind_s(fault.comparator, trip=True))

    def wire_stays_open(self, fault: Protection, tripped_s: float) -> Spans:
        """OW-3: when the fault that tripped at this time cannot be released."""
        latency_s, spans = self.timing.latency_s(fault.comparator, trip=True), []
        for cut in self.cuts:
            drained_s = cut.start_s + self.drain_s(2 * max(cut.cells_v)) + latency_s
            found = cut.start_s + latency_s < tripped_s < cut.end_s or cut.start_s == 0
            spans.append((cut.start_s if found else drained_s, cut.end_s))
        return Spans(spans)
