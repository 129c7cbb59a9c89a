"""A simulated calcium-imaging experiment."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._common import check_count
from ._copula import Simulation, binary, correlate, wide_frame


def simulate_calcium(n_neurons: int = 120, n_trials: int = 40, *, rng: Any = 0) -> Simulation:
    """Simulated calcium events in neurons around a stimulus. These are not recordings.

    Each trial lasts from 1 s before to 3 s after the onset, at 20 Hz. A stimulus, given in half of
    the trials, raises the odds of an event for about a second. Running speed raises them late in
    the trial.

    Parameters
    ----------
    n_neurons, n_trials : int
        The clusters, and the curves in each.
    rng : int or numpy.random.Generator
        The source of randomness.

    Returns
    -------
    Simulation
        Its `data` has the columns ``neuron, trial, stimulus, speed`` and the 81 binary columns
        ``events_-1.00`` to ``events_3.00``.
    """
    n_neurons = check_count("n_neurons", n_neurons, 1)
    n_trials = check_count("n_trials", n_trials, 1)
    rng = np.random.default_rng(rng)
    seconds = np.round(np.linspace(-1, 3, 81), 2)
    after = seconds.clip(min=0) / 0.25
    curves = {
        "Intercept": -2.2 + 0.15 * np.sin(1.5 * seconds),
        "stimulus": 0.9 * after**3 * np.exp(-1.5 * after) / (8 * np.exp(-3)),
        "speed": 0.25 * np.exp(-(((seconds - 2) / 0.6) ** 2)),
    }
    truth = pd.DataFrame(curves, pd.Index(seconds, name="grid"))

    neuron, trial = np.divmod(np.arange(n_neurons * n_trials), n_trials)
    stimulus = rng.permutation(n_trials)[trial] % 2
    speed = rng.standard_normal(n_trials).round(2)[trial]
    noise = rng.standard_normal((n_trials, len(seconds), n_neurons))
    correlate(noise, "exchangeable", 0.2, rng)
    correlate(noise.transpose(1, 0, 2), "ar1", 0.7, rng)
    eta = np.column_stack([np.ones(len(trial)), stimulus, speed]) @ truth.to_numpy().T
    events = binary(eta, noise[trial, :, neuron])

    columns = {"neuron": neuron + 1, "trial": trial + 1, "stimulus": stimulus, "speed": speed}
    data = wide_frame(columns, "events", events, [f"{second:.2f}" for second in seconds])
    return Simulation(data, truth, "events ~ stimulus + speed", families.Binomial())
