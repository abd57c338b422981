"""Runs 64 copies of a circuit at once, one in each bit of a word.

The circuit becomes WebAssembly, which wasmtime compiles to machine code, so no C++ compiler is needed.
"""

from collections.abc import Mapping

import numpy as np
import wasmtime
from numpy.typing import NDArray

from .circuit import Word

LANES = 64
ALL_LANES = (1 << LANES) - 1
_PAGE = 1 << 16
_TRACE_BYTES = 1 << 22


class Simulator:
    """Tells whether, and with `trace` when, each watched net was high. Inputs that are not tied start low."""

    def __init__(self, watched: Word, tied: Mapping[str, bool], *, trace: bool = False) -> None:
        self._watched = watched[0].circuit.cone(watched, tied)
        self._circuit = circuit = self._watched[0].circuit
        # Memory: a word for each input, register and watched net, and then the trace.
        self._slots = {name: slot for slot, name in enumerate(circuit.inputs)}
        self._state = slice(len(circuit.inputs), len(circuit.inputs) + len(circuit.registers))
        self._words = self._state.stop + len(watched)
        self._chunk = max(1, _TRACE_BYTES // len(watched))
        size = 8 * self._words + trace * self._chunk * len(watched)
        self._store = store = wasmtime.Store()
        module = wasmtime.Module(store.engine, self._source(size // _PAGE + 1, trace))
        exports = wasmtime.Instance(store, module, []).exports(store)
        run, memory = exports["run"], exports["memory"]
        assert isinstance(run, wasmtime.Func) and isinstance(memory, wasmtime.Memory)
        self._run, self._bytes = run, np.ctypeslib.as_array(memory.data_ptr(store), (size,))
        self._memory = self._bytes[: 8 * self._words].view("<u8")

    def _source(self, pages: int, trace: bool) -> str:
        circuit = self._circuit

        def get(literal: int) -> str:
            return f"local.get $n{literal & ~1}" + " i64.const -1 i64.xor" * (literal & 1)

        def load(slot: int) -> str:
            return f"i32.const 0 i64.load offset={8 * slot}"

        stored = [*circuit.inputs.values(), *circuit.registers]
        body = [f"{load(slot)} local.set $n{node}" for slot, node in enumerate(stored)]
        body += [f"{get(a)} {get(b)} i64.and local.set $n{node}" for node, (a, b) in circuit.gates.items()]
        for slot, following in enumerate(circuit.registers.values(), self._state.start):
            body.append(f"i32.const 0 {get(following)} i64.store offset={8 * slot}")
        for index, bit in enumerate(self._watched):
            slot = self._state.stop + index
            body.append(f"i32.const 0 {load(slot)} {get(bit.literal)} i64.or i64.store offset={8 * slot}")
            if trace:
                body.append(f"local.get $row {get(bit.literal)} i64.store8 offset={8 * self._words + index}")
        nets = " ".join(f"(local $n{node} i64)" for node in (0, *stored, *circuit.gates))
        return f"""(module (memory (export "memory") {pages})
            (func (export "run") (param $clocks i32) (local $row i32) {nets}
              (loop $clock {" ".join(body)}
                (local.set $row (i32.add (local.get $row) (i32.const {len(self._watched)})))
                (br_if $clock (local.tee $clocks (i32.sub (local.get $clocks) (i32.const 1)))))))"""

    @property
    def inputs(self) -> list[str]:
        return list(self._slots)

    @property
    def state(self) -> NDArray[np.uint64]:
        """A word for each register, to read or to write."""
        return self._memory[self._state]

    def restart(self) -> None:
        self._memory[:] = 0

    def set(self, name: str, lanes: int) -> None:
        """Make an input high in these lanes and low in the others. One that nothing reads is ignored."""
        if name in self._slots:
            self._memory[self._slots[name]] = lanes

    def run(self, clocks: int) -> list[int]:
        """For each watched net, the lanes in which it was high at any of these clocks."""
        self._memory[self._state.stop :] = 0
        for done in range(0, clocks, _PAGE):  # short calls, so that Ctrl-C is heard
            self._run(self._store, min(_PAGE, clocks - done))
        return self._memory[self._state.stop :].tolist()

    def trace(self, clocks: int) -> NDArray[np.uint8]:
        """Lane 0 of each watched net, a row for each of at most `trace_clocks` clocks."""
        self._run(self._store, clocks)
        rows = self._bytes[8 * self._words :][: clocks * len(self._watched)]
        return rows.reshape(clocks, -1) & np.uint8(1)

    @property
    def trace_clocks(self) -> int:
        return self._chunk
