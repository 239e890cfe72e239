"""Programs in memory: how many are held, and under which of JAX's settings."""

import gc
from threading import Barrier

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cgpjax
from cgpjax.runtime import parallel, programs, threads
from cgpjax.runtime.executables import RecentPrograms
from cgpjax.runtime.programs import Program

pytestmark = pytest.mark.quick_compile


def through_program(function):
    return Program(function)


def through_map_runs(function):
    return lambda x: cgpjax.map_runs(function, np.asarray(x)[None])[0]


both_ways = pytest.mark.parametrize("through", [through_program, through_map_runs])


def live_executables():
    gc.collect()
    return len(jax.devices()[0].client.live_executables())


@pytest.fixture
def room_for_three(monkeypatch):
    for module in (programs, parallel):
        monkeypatch.setattr(module, "_recent", RecentPrograms(3))


@both_ways
@pytest.mark.usefixtures("room_for_three")
def test_a_loop_over_shapes_holds_only_the_last_programs(through, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # they must go without its help
    total = through(lambda x: x.sum())
    total(np.ones(1))
    before = live_executables()
    assert [total(np.ones(size)) for size in range(2, 12)] == list(range(2, 12))
    assert live_executables() - before <= 2


@pytest.mark.usefixtures("room_for_three")
def test_the_program_in_use_stays_and_old_traces_go(monkeypatch):
    traced, cleared = [], []
    monkeypatch.setattr(jax, "clear_caches", lambda: cleared.append(len(traced)))
    total = Program(lambda x: traced.append(len(x)) or x.sum())
    for size in range(2, 10):
        total(np.ones(1))
        total(np.ones(size))
    assert traced == list(range(1, 10))
    assert cleared == [6, 9]


def test_two_threads_compile_a_program_once(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    meeting, traced = Barrier(2, timeout=60), []
    double = Program(lambda x: traced.append(x) or 2 * x)

    def call(x):
        meeting.wait()
        return double(x)

    assert threads.map_cores(call, [1.0, 2.0]) == [2, 4]
    assert len(traced) == 1


@both_ways
def test_a_change_of_settings_is_heeded_after_compiling(through):
    draw = through(lambda seed: jax.random.normal(jax.random.key(seed)))
    usual = draw(1)
    with jax.default_prng_impl("rbg"):
        assert draw(1) == pytest.approx(float(jax.random.normal(jax.random.key(1))))
        assert draw(1) != usual
    assert draw(1) == usual

    promoting = through(lambda x: x + x[0])
    with jax.numpy_rank_promotion("allow"):
        promoting(np.ones((2, 2)))
    with jax.numpy_rank_promotion("raise"), pytest.raises(ValueError, match="rank_promotion"):
        promoting(np.ones((2, 2)))


def test_settings_are_in_the_name_on_the_disk_unless_they_only_report(entries):
    def run():
        programs._recent.clear()
        return Program(jnp.dot)(np.ones(2), np.ones(2))

    assert (run(), entries()) == (2, 1)
    with jax.no_tracing(True):
        assert (run(), entries()) == (2, 1)
    with jax.default_matmul_precision("highest"):
        assert (run(), entries()) == (2, 2)
    with jax.default_device(jax.devices()[0]):
        assert (run(), entries()) == (2, 2)


@both_ways
def test_loops_still_compile_with_jit_disabled(through):
    def past(limit):
        return jax.lax.while_loop(lambda x: x < limit, lambda x: 2 * x, 1.0)

    with jax.disable_jit():
        assert through(past)(100.0) == 128


@both_ways
def test_without_float64_even_a_compiled_program_is_refused(through):
    third = through(lambda x: x / 3)
    third(1.0)
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="needs float64"):
        third(1.0)
    jax.config.update("jax_enable_x64", False)
    try:
        with pytest.raises(RuntimeError, match="needs float64"):
            third(1.0)
        with jax.enable_x64(True):
            assert third(1.0) == pytest.approx(1 / 3, rel=1e-15)
    finally:
        jax.config.update("jax_enable_x64", True)
