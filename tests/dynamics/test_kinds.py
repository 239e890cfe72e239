"""A new kind of plant model needs only its own two classes and a line in the registry."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import cgpjax
from cgpjax.dynamics import kinds
from cgpjax.dynamics.candidates import Candidate
from cgpjax.dynamics.contest import Contender
from cgpjax.dynamics.member import Belief, stack

pytestmark = pytest.mark.quick_compile


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Echo:
    """y(t) = u(t - 1) gain + offset. Its state is the last input."""

    kind: ClassVar[str] = "echo"
    lags: ClassVar[None] = None

    gain: np.ndarray
    offset: np.ndarray
    limits: np.ndarray

    def initial_belief(self, row):
        return Belief(row.u)

    def observe(self, belief, row):
        return Belief(row.u)

    def advance(self, state, u):
        return u, state @ self.gain + self.offset

    def describe_size(self):
        return ["one tap"]

    def pack(self):
        return {}, {"gain": self.gain, "offset": self.offset, "limits": self.limits}

    @classmethod
    def unpack(cls, header, arrays):
        return cls(**arrays)


class EchoSearch(Contender):
    title = "echo"
    choices = ("echo",)
    member = Echo

    def candidates(self):
        plant, folds = self.contest.plant, self.contest.folds
        y = folds.record.y
        x = np.column_stack([np.roll(folds.record.u, 1, axis=0), np.ones(len(y))])
        run = np.zeros(y.shape)
        for held in folds.held:
            run[held] = x[held] @ np.linalg.lstsq(x[~held], y[~held])[0]

        def finish():
            weights = np.linalg.lstsq(x, y)[0]
            return stack([Echo(weights[:-1], weights[-1], plant.limits)]), np.ones(1)

        yield Candidate("Echo", run, finish)


def test_a_registered_kind_is_identified_used_saved_and_loaded(monkeypatch, tmp_path):
    u, noise = np.random.default_rng(0).normal(size=(2, 120))
    y = lfilter([0, 2], [1], u) + 0.01 * noise
    with monkeypatch.context() as patch:
        patch.setattr(kinds, "KINDS", [*kinds.KINDS, EchoSearch])
        model = cgpjax.identify(u, y, kind="echo")
        model.save(tmp_path / "echo.npz")
        loaded = cgpjax.load(tmp_path / "echo.npz")

    assert str(model).startswith("Echo")
    assert "one tap" in str(model)
    assert str(loaded) == str(model)
    assert_array_equal(loaded.simulate(u, y[:10]), model.simulate(u, y[:10]))
    assert_allclose(loaded.simulate(u, y[:10])[0][:, 0], y, atol=0.1)
    A, B, C, D = loaded.linearize(0, 0)
    assert_allclose([A.item(), (C @ B).item(), D.item()], [0, 2, 0], atol=0.05)

    with pytest.raises(ValueError, match="unknown kind 'echo'; upgrade"):
        cgpjax.load(tmp_path / "echo.npz")
