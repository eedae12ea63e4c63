"""The summary of a measured pattern, against closed forms and against the fit of a pattern file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ratestbed.calibration import beam
from ratestbed.model.gain import formula_amplitude
from ratestbed.model.units import from_db, to_db
from ratestbed.patterns.data import make_cut
from ratestbed.patterns.fit import beamwidth_deg, fit_cut
from sim.antenna_patterns import ANGLES_DEG, MODELS


@given(st.floats(1.5, 80), st.floats(0.6, 1.6), st.floats(-40, -18))
def test_the_formula_gives_its_own_values_back_with_no_misfit(p, ratio, floor_db):
    cuts = beam.BeamCuts.for_width(beam.half_width_deg(p))
    amplitudes = formula_amplitude(cuts.directions, p, ratio * p, from_db(floor_db))
    summary = cuts.summary(amplitudes)
    assert np.exp(summary[beam.LOG_P]) == pytest.approx([p, ratio * p], rel=0.01)
    assert summary[beam.HPBW_DEG][0] == pytest.approx(beamwidth_deg(p, floor_db), rel=0.005)
    assert summary[beam.CENTRE_DEG] == pytest.approx([0, 0], abs=1e-9)
    assert cuts.log_p_misfit(amplitudes).max() < 0.01


@pytest.mark.parametrize("name", MODELS)
def test_a_skewed_beam_has_the_boresight_of_its_pattern_file_and_nearly_its_p(name):
    cuts = beam.BeamCuts.for_width(20)
    planes = np.abs(MODELS[name]())
    amplitudes = np.array(
        [[np.interp(side * cuts.off_axis_deg, ANGLES_DEG, plane) for side in (1, -1)] for plane in planes]
    )
    of_file = [fit_cut(make_cut(name, ANGLES_DEG, to_db(plane**2))) for plane in planes]
    assert cuts.summary(amplitudes)[beam.CENTRE_DEG] == pytest.approx(
        [each.boresight_deg for each in of_file], abs=0.05
    )
    centred = np.array(
        [
            [np.interp(fit.boresight_deg + side * cuts.off_axis_deg, ANGLES_DEG, plane) for side in (1, -1)]
            for plane, fit in zip(planes, of_file, strict=True)
        ]
    )
    apart = np.abs(cuts.summary(centred)[beam.LOG_P] - np.log([each.beam.p for each in of_file]))
    assert apart.max() < 0.1
    assert cuts.log_p_misfit(centred).max() > 0.02
