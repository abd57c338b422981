"""A cocotb test of your own. Run it with `python examples/own_test.py`."""

from pathlib import Path
from typing import Any

import cocotb
from cellguard.cocotb_tests import bench_for, simulate
from cellguard.parts import load_part


@cocotb.test()
async def a_load_ends_overcharge(dut: Any) -> None:
    bench = bench_for(dut)
    await bench.power_up()

    bench.cells[3] = 4.4
    took_s = await bench.expect(lambda: not bench.charge, 1.3, "charge off")
    assert took_s > 0.7
    assert bench.faults == {"overcharge"}

    bench.cells[3] = 4.2  # below V_OC, but above V_OCR
    await bench.hold(lambda: not bench.charge, 1.0, "charge to stay off")

    bench.vm = 0.7  # a load draws current through the body diode
    await bench.expect(lambda: bench.charge, 0.384, "charge back on")


if __name__ == "__main__":
    run = simulate(load_part("CM1371-DAT"), Path(__file__), sim="verilator")
    for case in run.cases:
        print(f"{case.name}: {'pass' if case.passed else case.message}")
    raise SystemExit(not run.passed)
