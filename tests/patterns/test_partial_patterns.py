"""Files that hold only part of a pattern, or more than the pattern."""

import numpy as np
import pytest

from ratestbed.patterns.readers import read_cuts, read_patterns
from ratestbed.patterns.summary import fit_patterns


def lobe_db(cosine):
    return 10 * np.log10(max(cosine, 0) ** 8 + 1e-4)


def saved(folder, heading, rows):
    path = folder / "pattern.csv"
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_a_component_keeps_its_own_level_at_the_pole(tmp_path):
    rows = [
        (phi, theta, lobe_db(np.cos(np.radians(theta))) - drop_db)
        for phi, drop_db in ((0, 0), (90, 40))
        for theta in range(-180, 180, 10)
    ]
    cuts = read_cuts(saved(tmp_path, "Phi [deg],Theta [deg],dB(GainTheta) []", rows))
    assert [cut.level_db[cut.angle_deg == 0][0] for cut in cuts] == pytest.approx([0, -40], abs=0.01)
    assert not any(cut.warnings for cut in cuts)


@pytest.mark.parametrize(("last_theta", "last_phi"), [(180, 180), (90, 90), (90, 350)])
def test_a_beam_on_the_edge_of_the_data_is_cut_through_its_axis(tmp_path, last_theta, last_phi):
    rows = [
        (phi, theta, lobe_db(np.sin(np.radians(theta)) * np.cos(np.radians(phi))))
        for phi in range(0, last_phi + 1, 10)
        for theta in range(0, last_theta + 1, 5)
    ]
    fits = fit_patterns(read_patterns(saved(tmp_path, "Phi[deg],Theta[deg],dB(DirTotal)", rows)))
    assert [fit.cut.name for fit in fits.cuts] == ["phi=0", "theta=90"]
    assert [fit.beam.p for fit in fits.cuts] == pytest.approx([4, 4], rel=0.01)


def test_a_column_of_unknown_scale_does_not_hold_up_the_others(tmp_path, caplog):
    levels_db = {angle: lobe_db(np.cos(np.radians(angle))) for angle in range(-90, 91, 5)}
    rows = [(angle, level - 30, 10 ** (level / 10)) for angle, level in levels_db.items()]
    [cut] = read_cuts(saved(tmp_path, "Angle,Power (dBm),Normalized", rows))
    assert cut.level_db.max() == pytest.approx(-30, abs=0.01)
    assert "Normalized" in caplog.text
