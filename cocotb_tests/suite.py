"""The cocotb module behind `cellguard verify`: one cocotb test for each procedure of the job's part."""

from typing import Any

import cocotb

from .cocotb_link import bench_for, job, job_part, record
from .procedure import Procedure, perform, procedures


def _as_cocotb_test(procedure: Procedure) -> object:
    async def test(dut: Any) -> None:
        bench = bench_for(dut)
        bench.clock_hz *= 1 + job()["options"].get("drift", 0)
        outcome = await perform(procedure, bench)
        record(
            name=outcome.name,
            rows=[row.to_json() for row in outcome.rows],
            problem=outcome.problem,
            vcd=outcome.vcd,
        )
        assert not outcome.problem, outcome.problem

    return cocotb.test(name=procedure.name)(test)


globals().update(
    {p.name: _as_cocotb_test(p) for p in procedures(job_part()) if p.name in job()["options"]["names"]}
)
