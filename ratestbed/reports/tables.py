"""A setting and its scores as tables, for the terminal and the page alike."""

from ratestbed.model.scenario import Scenario
from ratestbed.records.jobs import Result, RunResult, Setting
from ratestbed.reports.pages import Grid

EE_UNIT = "bit/s/Hz/W"


def _rate(setting: Setting, user: int) -> str:
    rate = f"{setting.rates_bps_hz[user]:.3f}"
    if isinstance(setting, RunResult) and setting.rates_ci95_bps_hz is not None:
        return f"{rate} ± {setting.rates_ci95_bps_hz[user]:.3f}"
    return rate


def setting_grids(scenario: Scenario, result: Setting) -> list[Grid]:
    dead = result.dead_elements
    elements = [
        [str(element), *(("left out", "") if element in dead else (f"{zenith:.1f}", f"{azimuth:.1f}"))]
        for element, (zenith, azimuth) in enumerate(zip(result.zenith_deg, result.azimuth_deg, strict=True))
    ]
    users = [
        [
            name,
            f"{result.powers_mw[user]:.4g}",
            _rate(result, user),
            f"{scenario.link.min_rate_bps_hz:g}",
            str(list(result.decoding_order).index(user) + 1),
        ]
        for user, name in enumerate(scenario.user_names)
    ]
    return [
        Grid("Boresights", ["Element", "Zenith (°)", "Azimuth (°)"], elements),
        Grid("Users", ["User", "Power (mW)", "Rate (bit/s/Hz)", "Limit", "Decoded as no."], users),
    ]


def _with_interval(value: float, ci95: float | None) -> str:
    return f"{value:.1f}" if ci95 is None else f"{value:.1f} ± {ci95:.1f}"


def _gain(result: RunResult) -> str:
    """Return the gain over fixed antennas in words."""
    if not result.fixed_rate_limit_met:
        return "fixed antennas miss the rate limit"
    if not result.ee_fixed_bps_hz_per_w:
        return "fixed antennas hear nobody"
    gain_percent = 100 * (result.ee_bps_hz_per_w / result.ee_fixed_bps_hz_per_w - 1)
    text = f"{_with_interval(gain_percent, result.gain_ci95_percent)}%"
    return f"{text}, which is not significant" if result.gain_significant is False else text


def level_warning(result: Result) -> str | None:
    """Return the warning for a result whose transmit levels were never measured."""
    if result.transmit_levels_measured is False:
        return (
            "The transmit levels were never measured, so the absolute EE may be off by more than its "
            "interval. `ratestbed level transmitter` measures them."
        )
    return None


def headlines(result: RunResult) -> list[tuple[str, str]]:
    """Return the main figures of a run as (label, value)."""
    ee = _with_interval(result.ee_bps_hz_per_w, result.ee_ci95_bps_hz_per_w)
    fixed_ee = _with_interval(result.ee_fixed_bps_hz_per_w, result.ee_fixed_ci95_bps_hz_per_w)
    lines = [
        ("Measured EE", f"{ee} {EE_UNIT}"),
        ("With fixed antennas", f"{fixed_ee} {EE_UNIT}"),
        ("Gain from turning", _gain(result)),
    ]
    if result.ee_true_bps_hz_per_w is not None and result.ee_oracle_bps_hz_per_w:
        share = result.ee_true_bps_hz_per_w / result.ee_oracle_bps_hz_per_w
        lines.append(
            ("True EE in the twin", f"{result.ee_true_bps_hz_per_w:.1f} ({share:.2%} of the oracle)")
        )
    effort = f"{result.moves} moves, {result.captures} captures, {result.bench_time_s:.1f} s"
    return [*lines, ("Bench", effort)]


def summary_grid(result: RunResult) -> Grid:
    """Return the main figures of a run as a table."""
    title = "Result, with 95% intervals" + (" (simulated)" if result.simulated else "")
    return Grid(title, [], headlines(result))
