"""Spike times in the forms that sorters and clocks give them."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from fgee_sm import bin_events

SPIKES = np.random.default_rng(0).uniform(0, 600, 6000)
ONSETS, EDGES = np.arange(5.0, 595, 10), np.linspace(-0.2, 0.8, 11)
COUNTS = np.array([np.histogram(SPIKES - onset, EDGES)[0] for onset in ONSETS])


def test_a_generator_keeps_every_unit():
    assert_array_equal(bin_events((SPIKES for _ in range(3)), ONSETS, EDGES), [COUNTS] * 3)


def test_column_vectors_are_vectors():
    assert_array_equal(bin_events(SPIKES[:, None], ONSETS[:, None], EDGES), COUNTS)
    assert_array_equal(bin_events([SPIKES[:, None]] * 2, ONSETS, EDGES), [COUNTS] * 2)


@pytest.mark.parametrize(("times", "edges"), [(1, 1000), (1000, 1)])
def test_edges_in_another_unit_are_questioned(times, edges):
    with pytest.warns(ValueWarning, match="share a unit"):
        bin_events(SPIKES * times, ONSETS * times, EDGES * edges)


@pytest.mark.parametrize("onset", [123_456, 987_654, 7_200_001])
def test_sampled_times_less_their_onset_stay_in_their_bins(onset):
    times = np.arange(onset - 200, onset + 800) / 1000 - onset / 1000
    assert_array_equal(bin_events([times], None, np.linspace(-0.2, 0.8, 1001)), 1)


@pytest.mark.parametrize("onset", [datetime.time(23, 30), datetime.time(0, 30)])
def test_times_of_day_run_through_midnight(onset):
    events = [datetime.time(23, 40), datetime.time(0, 10), datetime.time(0, 40)]
    edges = pd.to_timedelta(np.arange(0, 91, 30) - 60 * (onset.hour == 0), unit="min")
    assert_array_equal(bin_events(events, [onset], edges), [[1, 1, 1]])
