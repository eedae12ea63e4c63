"""The fits to a pattern file as tables."""

from typing import Any

from ratestbed.patterns.summary import PatternFits, cut_result
from ratestbed.reports.pages import Grid

_CUT_COLUMNS = {
    "p": ("p", ".3g"),
    "hpbw_deg": ("HPBW", ".1f"),
    "offset_deg": ("Axis", "z.1f"),
    "peak_db": ("G0", "z.1f"),
    "ideal_peak_dbi": ("Ideal", ".1f"),
    "floor_db": ("Floor", ".0f"),
    "window_db": ("Window", ".0f"),
    "rms_db": ("RMS", ".2f"),
}
_SPHERE_COLUMNS = {
    "p": ("p", ".3g"),
    "theta_deg": ("Theta", ".1f"),
    "phi_deg": ("Phi", ".1f"),
    **{key: column for key, column in _CUT_COLUMNS.items() if key.endswith(("db", "dbi"))},
}


def _grid(title: str, columns: dict[str, tuple[str, str]], summaries: list[dict[str, Any]]) -> Grid:
    rows = [
        [
            each["name"],
            *("-" if each[key] is None else format(each[key], style) for key, (_, style) in columns.items()),
        ]
        for each in summaries
    ]
    return Grid(title, ["Name", *(heading for heading, _ in columns.values())], rows)


def fit_grids(fits: PatternFits) -> list[Grid]:
    """Return a table of the cuts, and one of the fits over the sphere if there are any."""
    summary = {"cuts": [vars(cut_result(cut)) for cut in fits.cuts], "spheres": list(map(vars, fits.spheres))}
    unit = "G0 in dBi" if all(fit.cut.absolute for fit in fits.cuts) else "G0 on the file's own scale"
    grids = [_grid(f"Cuts (degrees and dB; {unit})", _CUT_COLUMNS, summary["cuts"])]
    if fits.spheres:
        grids.append(_grid("Over the sphere", _SPHERE_COLUMNS, summary["spheres"]))
    return grids
