"""A kind of term that the package has never heard of needs only its line in the registry."""

import pickle

import pytest

import fgee_sm
from fgee_sm._terms import registry

from ..combinations import check, draw
from .ridge import RidgeKind

DATA = fgee_sm.datasets.simulate_calcium().data


def register(monkeypatch):
    monkeypatch.setattr(registry, "KINDS", (*registry.KINDS, RidgeKind))
    monkeypatch.setitem(registry.FUNCTIONS, "ridge", RidgeKind.functions["ridge"])


def test_its_penalty_and_its_words_reach_the_user(monkeypatch):
    plain = fgee_sm.fgee("events ~ center(speed)", "neuron", DATA).fit(smoothing=0)
    saved_before = pickle.dumps(plain)
    register(monkeypatch)
    model = fgee_sm.fgee("events ~ ridge(center(speed))", "neuron", DATA)
    shrunk = pickle.loads(pickle.dumps(model.fit(smoothing=0)))
    assert shrunk.params.iloc[-40:].tolist() == pytest.approx(plain.params.iloc[-40:] / 2, abs=1e-6)
    assert "ridge(center(speed)) was shrunk towards zero" in shrunk.methods()
    assert "allowance for the bias" in shrunk.methods()
    assert pickle.loads(saved_before).methods() == plain.methods()


@pytest.mark.parametrize("terms", ["ridge(x)", "s(age, k=3) + C(g):ridge(x)"])
def test_it_works_with_the_other_features(monkeypatch, terms):
    register(monkeypatch)
    case = draw(0)
    case.drawn.update(terms=terms, other="long")
    check(case)
