"""When each fault may and must trip, and when it may and must be released."""

from math import inf

from ..parts import Protection
from .reference_inputs import Inputs
from .reference_pins import Question, rules_of, trip_question
from .reference_spans import ALWAYS, Signal, Spans, all_of, any_of, latch

_COUNT_STEP = 0.1  # GEN-6: an up/down count with no oscillator is resolved no worse than this share


def timed(inputs: Inputs, condition: Signal, window: tuple[float, float], latency_s: float) -> Signal:
    """Whether a delay is over. One that meets test mode may end at any time from then on."""
    over = condition.held(*window, latency_s)
    late = Spans((start, end + latency_s) for start, end in condition.maybe) if inputs.testing else Spans()
    hurried = Spans((inputs.testing.within(start, end).first_s, end) for start, end in late)
    return Signal(over.sure, over.maybe | hurried)


def direction(inputs: Inputs, name: str, start_s: float) -> Signal:
    """TMP-1: whether the pack counts as `discharging`, or as `charging`."""
    comparator, timing = inputs.part.signals[name], inputs.timing
    window, latency_s = timing.window(inputs.part.values["T_STS"]), timing.latency_s(comparator, trip=True)
    sides = (inputs.holds(Question(comparator, 0, value), trip=True) for value in (True, False))
    return latch(*(Signal(s.sure.within(start_s), s.maybe).held(*window, latency_s) for s in sides))


def _integrated(spans: Spans, delay_s: float, per_break_s: float) -> Spans:
    """Where a count that rises during the spans, and falls as fast between them, has reached the delay."""
    count_s, last_s, over = 0.0, -inf, []
    for start, end in spans:
        count_s = max(count_s - (start - last_s) + per_break_s, 0.0)
        over.append((start + max(delay_s - count_s, 0.0), end))
        count_s, last_s = count_s + end - start, end
    return Spans(over)


class FaultModel:
    """One fault alone (GEN-2). `start_s` ends the first look, and `both_on` is when both FETs were on."""

    def __init__(self, inputs: Inputs, fault: Protection, start_s: float, both_on: Spans) -> None:
        part, timing = inputs.part, inputs.timing
        self.inputs, self.fault, self.start_s = inputs, fault, start_s
        self.trip_window = timing.window(fault.delay, None if fault.up_down else fault)
        self.release_window = timing.window(fault.release_delay, fault)
        self.trip_latency_s = timing.latency_s(fault.comparator, trip=True)
        if fault.name == "open_wire":
            self.condition = inputs.wire_open(fault)
            low_s, high_s = self.trip_window
            self.trip_window = max(low_s - inputs.drain_s(part.rest_v - fault.trip.setpoint), 0.0), high_s
        else:
            self.condition = inputs.holds(trip_question(part, fault), trip=True)
        if fault.node == "vm":  # EC-5
            self.condition &= Signal.exactly(both_on)
        self.gate = direction(inputs, "discharging", start_s) if fault.needs_discharging else ALWAYS  # TMP-4
        rules = rules_of(part, fault)
        self.rules = {
            rule.words: all_of(inputs.holds(question, trip=False) for question in rule.questions)
            for rule in rules
        }
        latencies_s = (timing.latency_s(q.comparator, trip=False) for rule in rules for q in rule.questions)
        self.release_latency_s = max(latencies_s, default=timing.pipeline_s)
        if len({q.level for rule in rules for q in rule.questions if q.comparator == fault.comparator}) > 1:
            # OC-3: VM chooses the level of the one comparator, so its news passes through twice.
            self.release_latency_s += timing.pipeline_s

    def _up_down(self, condition: Signal) -> Signal:
        delay, (low_s, high_s) = self.fault.delay, self.trip_window
        cycles_s = (o.period_s for o in self.inputs.part.oscillators if o.capacitor == delay.capacitor)
        doubt_s = 2 * next(cycles_s, _COUNT_STEP * delay.setpoint)  # a step is gained or lost at each edge
        late = condition.maybe.moved(0, self.trip_latency_s)
        maybe = late if self.inputs.testing & late else _integrated(late, low_s, doubt_s)
        return Signal(_integrated(condition.sure, high_s, -doubt_s), maybe)

    def trips(self, since_s: float, until_s: float) -> Signal:
        """For a fault that has been clear since this time."""
        until_s += self.trip_latency_s
        condition = Signal(
            self.condition.sure.within(max(since_s, self.start_s), until_s),
            self.condition.maybe.within(since_s - self.trip_latency_s, until_s),
        )
        if self.fault.up_down:
            return self._up_down(condition)
        over = timed(self.inputs, condition, self.trip_window, self.trip_latency_s)
        if self.fault.node == "cell" and since_s == 0:  # GEN-4: it starts latched
            if not (~self.condition.sure).within(0, self.start_s):
                over |= Signal(Spans([(self.start_s, inf)]), Spans())
            over |= Signal(Spans(), Spans([(self.condition.maybe.first_s, self.start_s + 1e-9)]))
        return over & self.gate

    def _released(self, rule: Signal, since_s: float, until_s: float) -> Signal:
        latency_s = self.release_latency_s
        maybe = rule.maybe.within(since_s - latency_s, until_s + latency_s)
        if self.fault.name == "open_wire":
            maybe -= self.inputs.wire_stays_open(self.fault, since_s)
        sure = rule.sure.within(max(since_s, self.start_s), until_s + latency_s)
        over = timed(self.inputs, Signal(sure, maybe), self.release_window, latency_s)
        if self.fault.off_time:
            latched = Signal.exactly(Spans([(since_s, inf)]))
            over &= timed(self.inputs, latched, self.inputs.timing.window(self.fault.off_time), 0.0)
        return over

    def paths(self, since_s: float, until_s: float) -> dict[str, Signal]:
        """The release by each rule alone, for a fault that has been latched since this time."""
        return {words: self._released(rule, since_s, until_s) for words, rule in self.rules.items()}

    def releases(self, since_s: float, until_s: float) -> Signal:
        """When one rule takes over from another, the delay may run on or restart."""
        either = any_of(self.rules.values())
        if len(self.rules) > 1:
            either = either.seen(self.inputs.timing.blind_s(self.fault.comparator, trip=False))
        sure = any_of(self.paths(since_s, until_s).values()).sure
        return Signal(sure, self._released(either, since_s, until_s).maybe)
