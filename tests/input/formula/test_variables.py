"""What a model remembers of its formula's variables and of its grid's units."""

import datetime
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

from fgee_sm._model.design.counterfactual import design_with, fitted_variables

from ...helpers import build, fit, frame, to_long

DATA = frame()
HOLED = DATA.assign(X1=DATA["X1"].mask(DATA.index == 3))


@pytest.mark.parametrize("long", [False, True])
def test_the_design_with_a_variable_set(long):
    data, options = (to_long(HOLED), {"grid": "s"}) if long else (HOLED, {})
    model = build(data, f"{'y' if long else 'Y'} ~ g * X1", offset="X2", **options)
    record = pickle.loads(pickle.dumps(model))._record
    table, rules, used = record.model_frame, record.spec.rules, HOLED.dropna()
    assert fitted_variables(table)["g"].tolist() == used["g"].tolist()
    assert rules.variables["g"] == ["a", "b", "c"]
    assert_allclose(rules.variables["X1"], used["X1"].quantile([0, 0.5, 1]))
    covariates = design_with(table, rules, {"g": "c"}).covariates
    (expected,) = patsy.build_design_matrices([model.data.design_info], used.assign(g="c"))
    assert_allclose(covariates.scalars, expected)
    assert_allclose(covariates.offset[:, 0], used["X2"])
    with pytest.raises(ValueError, match="'G' is not one of the formula's variables"):
        design_with(table, rules, {"G": "c"})


def test_design_info_survives_saving():
    results = fit(DATA, "Y ~ g + center(X1)")
    data = pickle.loads(pickle.dumps(results)).model.data
    assert data.model_spec is data.design_info
    assert_allclose(patsy.build_design_matrices([data.design_info], DATA)[0], results.model.exog)


def test_positions_in_the_units_of_the_grid():
    durations = pd.to_timedelta(np.arange(20) * 100, unit="ms")
    grid = build(DATA, grid=durations)._record.spec.grid
    assert (grid.index == durations).all()
    assert_allclose(grid.to_numbers(["200ms", pd.Timedelta(seconds=1)], "window"), [0.2, 1])
    assert grid.format(0.2) == "200 ms"
    grid = build(DATA, grid=[datetime.time(hour) for hour in range(20)])._record.spec.grid
    assert grid.to_numbers("08:45", "start") == 8.75
    assert grid.with_axes((np.array([8.75]),)).index.tolist() == [datetime.time(8, 45)]
    with pytest.raises(TypeError, match="plain numbers"):
        build(DATA)._record.spec.grid.to_numbers("200ms", "start")
