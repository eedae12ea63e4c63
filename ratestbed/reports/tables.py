"""A setting and its scores as tables, for the terminal and the page alike."""

from ratestbed.model.scenario import Scenario
from ratestbed.records.events import Event
from ratestbed.reports.pages import Grid

EE_UNIT = "bit/s/Hz/W"


def setting_grids(scenario: Scenario, result: Event) -> list[Grid]:
    dead = result.get("dead_elements", ())
    elements = [
        [str(element), *(("left out", "") if element in dead else (f"{zenith:.1f}", f"{azimuth:.1f}"))]
        for element, (zenith, azimuth) in enumerate(
            zip(result["zenith_deg"], result["azimuth_deg"], strict=True)
        )
    ]
    users = [
        [
            name,
            f"{result['powers_mw'][user]:.4g}",
            f"{result['rates_bps_hz'][user]:.3f}",
            f"{scenario.link.min_rate_bps_hz:g}",
            str(list(result["decoding_order"]).index(user) + 1),
        ]
        for user, name in enumerate(scenario.user_names)
    ]
    return [
        Grid("Boresights", ["Element", "Zenith (°)", "Azimuth (°)"], elements),
        Grid("Users", ["User", "Power (mW)", "Rate (bit/s/Hz)", "Limit", "Decoded as no."], users),
    ]


def headlines(result: Event) -> list[tuple[str, str]]:
    ee, fixed_ee = result["ee_bps_hz_per_w"], result["ee_fixed_bps_hz_per_w"]
    gain = f" (turning: {ee / fixed_ee - 1:+.1%})" if fixed_ee else ""
    if not result["fixed_rate_limit_met"]:
        gain = " (misses the rate limit)"
    lines = [("Measured EE", f"{ee:.1f} {EE_UNIT}"), ("With fixed antennas", f"{fixed_ee:.1f}{gain}")]
    if oracle_ee := result.get("ee_oracle_bps_hz_per_w"):
        true_ee = result["ee_true_bps_hz_per_w"]
        lines.append(("True EE in the twin", f"{true_ee:.1f} ({true_ee / oracle_ee:.2%} of the oracle)"))
    effort = f"{result['moves']} moves, {result['captures']} captures, {result['bench_time_s']:.1f} s"
    return [*lines, ("Bench", effort)]


def summary_grid(result: Event) -> Grid:
    return Grid("Result (simulated)" if result["simulated"] else "Result", [], headlines(result))
