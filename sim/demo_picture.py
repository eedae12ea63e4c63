"""Draws the README's picture from a run of the demo: python -m sim.demo_picture RUN_FOLDER"""

import io
import sys
from pathlib import Path

import numpy as np
from matplotlib import image
from ratestbed.reports.loop import boresight_picture, ee_by_move

from ratestbed.records.history import read_history
from ratestbed.records.jobs import RunResult
from ratestbed.reports.plots import rendered

if __name__ == "__main__":
    history = read_history(Path(sys.argv[1]))
    figures = ee_by_move(history), boresight_picture(history.bench, history.result_as(RunResult))
    halves = [image.imread(io.BytesIO(rendered(lambda f=figure: f, ["png"])[0])) for figure in figures]
    image.imsave(Path(__file__).parents[1] / "docs/images/demo.png", np.hstack(halves))
