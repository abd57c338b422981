"""How the controller grows from 1 to 16 cells: CM1371's functions, beside their baseline.

python benchmarks/area_growth.py [CELLS ...]
"""

import sys

from cellguard.fpga.area import measure_area
from cellguard.parts import load_part


def main(counts: list[int]) -> None:
    print("| cells | logic cells | flip-flops | baseline | share |\n|---|---|---|---|---|")
    for cells in counts:
        balancing = {"balancing": {"enabled": False}} if cells == 1 else {}
        part = load_part({"format": 1, "base": "CM1371-DAT", "cells": cells, **balancing})
        area, baseline = measure_area(part), measure_area(part, baseline=True).logic_cells
        share = area.logic_cells / baseline
        print(f"| {cells} | {area.logic_cells} | {area.flip_flops} | {baseline} | {share:.2f} |", flush=True)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or list(range(1, 17)))
