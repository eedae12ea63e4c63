"""How long it takes to read and fit a workbook of 72,000 rows: 360 angles at 200 frequencies.

Run it as `python -m sim.benchmarks.workbook`. The rival only reads the cells, with openpyxl.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import openpyxl

from ratestbed.patterns.api import fit_pattern


def write_workbook(path: Path) -> None:
    """Save a chamber's export of a beam with p = 4, in seven columns."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    headings = ["Theta (deg)", "Phi (deg)", "Frequency (MHz)", "Gain (dBi)"]
    sheet.append([*headings, "Return Loss (dB)", "Return Loss (deg)", "Temperature"])
    rng = np.random.default_rng(0)
    for theta_deg in range(-180, 180):
        gain_dbi = 12 + 10 * np.log10(max(np.cos(np.radians(theta_deg)), 0) ** 8 + 1e-3)
        for frequency_mhz in range(2000, 3000, 5):
            noise = rng.normal(size=3).tolist()
            sheet.append(
                [theta_deg, 0, frequency_mhz, gain_dbi + 0.05 * noise[0], noise[1] - 15, noise[2], 21]
            )
    book.save(path)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "chamber.xlsx"
        write_workbook(path)
        start_s = time.process_time()
        [cut] = fit_pattern(path).cuts
        print(
            f"Read and fitted in {time.process_time() - start_s:.1f} CPU seconds: {cut.name}, p = {cut.p:.2f}"
        )
        start_s = time.process_time()
        book = openpyxl.load_workbook(path, read_only=True)
        count = sum(1 for _ in book.worksheets[0].iter_rows(values_only=True))
        book.close()
        print(f"openpyxl alone reads its {count} rows in {time.process_time() - start_s:.1f} CPU seconds")


if __name__ == "__main__":
    main()
