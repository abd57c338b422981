"""The area report as text."""

from ..fpga.area import AreaReport
from ..fpga.toggles import Toggles

__all__ = ["area_text"]


def area_text(area: AreaReport, baseline: AreaReport | None = None, toggles: Toggles | None = None) -> str:
    columns = [area, baseline] if baseline else [area]
    lines = [f"{area.part}: the controller alone, on iCE40", ""]
    if baseline:
        lines.append(f"{'':28}{'this':>12}{'baseline':>12}")
    rows = {
        "logic cells": "logic_cells",
        "LUTs": "luts",
        "flip-flops": "flip_flops",
        "carries": "carries",
        "NAND2 gates (estimate)": "nand2_gates",
    }
    lines += [f"{row:28}" + "".join(f"{getattr(c, key):12}" for c in columns) for row, key in rows.items()]
    if baseline:
        lines.append(f"{'share of the baseline':28}{area.logic_cells / baseline.logic_cells:12.2f}")
    if area.blocks:
        lines += ["", f"{'block':28}{'logic cells':>12}{'flip-flops':>12}"]
        lines += [f"{block.name:28}{block.logic_cells:12}{block.flip_flops:12}" for block in area.blocks]
    if toggles:
        asleep = "never sleeps" if toggles.asleep_per_s is None else toggles.asleep_per_s
        lines += ["", "register toggles a second", f"{'awake':28}{toggles.awake_per_s:12}"]
        lines.append(f"{'asleep':28}{asleep:>12}")
    return "\n".join(lines)
