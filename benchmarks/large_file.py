"""Time and peak memory of reading files of 10⁶ and 10⁷ rows: python benchmarks/large_file.py"""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from peak import peak_megabytes

from labsense.files.measurements import read_counts, read_quadratures
from labsense.physics.probes import Detection

FILES = ("counts.csv", "notes-utf16.csv", "homodyne.txt", "counts.npy", "counts.npz", "counts.h5")
DISTINCT_ROWS = 100_000


def write(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    pairs = rng.poisson([1.0, 2.0], (DISTINCT_ROWS, 2))
    repeats = rows // DISTINCT_ROWS
    if path.name == "counts.csv":
        path.write_text("".join(f"{i},{r}\n" for i, r in pairs) * repeats, encoding="utf-8")
    elif path.name == "notes-utf16.csv":
        body = "".join(f"{n};{i},0;{r},0;cold\n" for n, (i, r) in enumerate(pairs))
        path.write_text("shot;idler;return;note\n" + body * repeats, encoding="utf-16")
    elif path.name == "homodyne.txt":
        path.write_text(
            "".join(f"{x:.6f}\n" for x in rng.normal(size=DISTINCT_ROWS)) * repeats, encoding="utf-8"
        )
    elif path.suffix == ".npy":
        np.save(path, np.tile(pairs, (repeats, 1)))
    elif path.suffix == ".npz":
        np.savez(path, idler=np.tile(pairs[:, 0], repeats), signal=np.tile(pairs[:, 1], repeats))
    else:
        import h5py

        with h5py.File(path, "w") as file:
            file["counts"] = np.tile(pairs, (repeats, 1))


def measure(path: Path, rows: int) -> str:
    start = time.perf_counter()
    if path.name == "homodyne.txt":
        probes = read_quadratures(path)[0]
    else:
        probes = read_counts(path, Detection.BOTH, (9, 9)).statistics.sum()
    seconds = time.perf_counter() - start
    if probes != rows:
        raise SystemExit(f"{path.name}: read {probes:g} of {rows} rows")
    return f"{seconds:6.2f} s {peak_megabytes():4.0f} MB"


def in_new_process(function: Callable[[Path, int], Any], path: Path, rows: int) -> Any:
    """Peak memory is a process's own, so each step gets one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, path, rows).result()


def main() -> None:
    print(f"{'':16} {'1e6 rows':>16} {'1e7 rows':>16}")
    for name in FILES:
        results = []
        for rows in (10**6, 10**7):
            with tempfile.TemporaryDirectory() as folder:
                in_new_process(write, Path(folder, name), rows)
                results.append(in_new_process(measure, Path(folder, name), rows))
        print(f"{name:16}", *results, flush=True)


if __name__ == "__main__":
    main()
