"""The only two places where an asynchronous signal enters the controller."""

from amaranth import Module, Signal
from amaranth.lib.wiring import In, Out

from .block import Block


class ResetSynchronizer(Block):
    """Asserts reset at once, and releases it two clocks after the pin does (GEN-4)."""

    def __init__(self) -> None:
        super().__init__({"held": Out(1, init=1)})
        self.port_notes = {"held": "the reset of every other flip-flop"}

    def elaborate(self, platform: object) -> Module:
        m = Module()
        metastable = Signal(init=1)
        m.d.sync += [metastable.eq(0), self.held.eq(metastable)]
        return m


class InputFilter(Block):
    """Synchronises and debounces one asynchronous input (GEN-5).

    `level` follows `pin` once two samples in a row agree, four clock edges after a change.
    A pulse shorter than one clock is sampled once at most, and so never passes.
    """

    def __init__(self, *, edges: bool = False, with_sample: bool = False) -> None:
        notes = {"rising": "one clock for each rise"} if edges else {"level": "the debounced input"}
        notes |= {"sample": "synchronised only: two clocks newer than level"} if with_sample else {}
        variant = "edge" if edges else "tapped" if with_sample else ""
        super().__init__({"pin": In(1)} | {name: Out(1) for name in notes}, variant=variant)
        self.port_notes = {"pin": "asynchronous"} | notes
        self._edges, self._with_sample = edges, with_sample

    def elaborate(self, platform: object) -> Module:
        m = Module()
        metastable = Signal()
        previous = Signal()
        sample = self.sample if self._with_sample else Signal(name="sample")
        level = Signal(name="level") if self._edges else self.level
        m.d.sync += [metastable.eq(self.pin), sample.eq(metastable), previous.eq(sample)]
        m.d.sync += level.eq((sample & previous) | (level & (sample | previous)))
        if self._edges:
            m.d.comb += self.rising.eq(sample & previous & ~level)
        return m
