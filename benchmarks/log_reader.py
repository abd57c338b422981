"""Time and memory of reading a long log: python benchmarks/log_reader.py [--rows N]

Each reading runs in its own process. Times are CPU times and are compared only within one run.
The exit status is 1 if a million rows take 500 MB, or ten times the rows take over twelve times as long.
"""

import argparse
import csv
import datetime
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from cellguard.replay.reader import read_recording

LIMIT_MB = 500
LIMIT_GROWTH = 12
SHAPES = {"1 cell, seconds": 1, "13 cells, dates": 13}


def write_log(path: Path, rows: int, cells: int) -> None:
    start = datetime.datetime(2024, 1, 1)
    names = ",".join(f"Cell {n + 1} (V)" for n in range(cells))
    volts = [",".join(f"{3.3 + (row + 7 * n) % 701 / 1000:.3f}" for n in range(cells)) for row in range(701)]
    with path.open("w") as file:
        file.write(f"Time,Step,Mode,Current (A),Power (W),{names},T1,T2\n")
        for row in range(rows):
            stamp = start + datetime.timedelta(seconds=row) if cells > 1 else row
            temperatures = f"{20 + row % 9},{21 + row % 7}"
            file.write(f"{stamp},1,RUN,{row % 701 / 100},12.5,{volts[row % 701]},{temperatures}\n")


def measure(path: Path, cells: int) -> tuple[float, float, float]:
    """Seconds to read the log, peak megabytes, and seconds for Python's csv module only to split it."""
    start = time.process_time()
    read_recording(path, cells=cells)
    read_s = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    start = time.process_time()
    with path.open() as file:
        sum(1 for _ in csv.reader(file))
    return read_s, peak * (1 if sys.platform == "darwin" else 1024) / 1e6, time.process_time() - start


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    passed = True
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log.csv"
        for shape, cells in SHAPES.items():
            results = []
            for size in (rows // 10, rows):
                write_log(path, size, cells)
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    results.append(pool.submit(measure, path, cells).result())
            (short_s, _, _), (read_s, peak_mb, split_s) = results
            print(
                f"{shape}: {rows} rows, {path.stat().st_size / 1e6:.0f} MB on disk, {peak_mb:.0f} MB peak, "
                f"{read_s:.1f} s = {read_s / short_s:.1f} × a tenth of the rows"
                f" = {read_s / split_s:.1f} × csv.reader"
            )
            passed &= peak_mb < LIMIT_MB * max(1, rows / 1e6) and read_s / short_s < LIMIT_GROWTH
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
