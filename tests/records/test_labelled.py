"""A run as labelled data, and in a notebook."""

import numpy as np
import pytest

import ratestbed
from ratestbed.model.display import html_table


def test_the_dataset_and_the_table_hold_the_recorded_values(finished):
    run = ratestbed.load_run(finished)
    dataset = run.to_xarray()
    assert dataset["channel"].dims == ("sounding", "element", "user")
    assert all("units" in variable.attrs for variable in dataset.data_vars.values())
    assert (dataset["powers_mw"].units, dataset.simulated) == ("mW", 1)
    table = run.to_dataframe()
    row = table.query("sounding == 3 and element == 5 and user == 2").iloc[0]
    assert len(table) == run.channel.size
    assert (row["channel"], row["zenith_deg"]) == (run.channel[3, 5, 2], run.zenith_deg[3, 5])
    snr = abs(run.channel[3, 5, 2]) ** 2 * run.powers_mw[3, 2] / run.noise_mw[3]
    assert (row["snr_db"], row["user_name"]) == (pytest.approx(10 * np.log10(snr)), "user 2")
    assert table.attrs["units"]["noise_mw"] == "mW"


def test_a_run_shows_briefly(finished):
    run = ratestbed.load_run(finished)
    assert f"{run.result['ee_bps_hz_per_w']:.5g}" in run._repr_html_()
    assert len(repr(run)) < 300


def test_a_users_text_stays_text_in_a_notebook():
    assert "<script>" not in html_table(
        "<script>", {"<script>": ["<script>"], "a": [{"<script>": "<script>"}]}
    )
