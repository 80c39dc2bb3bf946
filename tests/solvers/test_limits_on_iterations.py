"""A kernel that runs out of iterations says so, and that is never taken for an answer."""

from dataclasses import replace

import numpy as np
import pytest

import fastdsm as fd
from fastdsm.solvers.households.engine import Engine
from fastdsm_kernels.household.feasibility import phase_one


def test_phase_one_at_its_limit_is_no_proof_of_infeasibility(monkeypatch):
    def undecided(*_):
        return -1

    undecided.overloads = {}
    monkeypatch.setattr(phase_one, "phase_one", undecided)
    load = fd.FlexibleLoads([0], energy_kwh=9.0, max_kw=1.0, available=True)
    with pytest.raises(RuntimeError, match="not known whether row 0 is feasible"):
        fd.solve(fd.Fleet(np.ones((1, 2)), flexible_loads=load), fd.Market(0.1, 0.0))


def test_an_unfinished_home_is_the_status_of_a_plan_that_fails(monkeypatch):
    ask = Engine.ask

    def stopping_short(engine, question, write):
        sums, work = ask(engine, question._replace(price=question.price[:, ::-1].copy()), write)
        return sums, replace(work, unfinished=1)

    monkeypatch.setattr(Engine, "ask", stopping_short)
    monkeypatch.setattr(
        "fastdsm.solvers.part.replanned", lambda homes, *_: homes.answer(np.ones(24), np.ones(24))
    )
    fleet, market = fd.scenarios.suburb(10, slots=24)
    assert fd.solve(fleet, replace(market, price_slope=0.0)).status == "iteration_limit"
