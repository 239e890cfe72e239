import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from marks import quick_for, slow
from numpy.testing import assert_allclose, assert_array_equal

from cgpjax import Status, minimize
from cgpjax.optim.directions import DIRECTIONS, line_search
from cgpjax.optim.task import METHODS

KEYS = jax.random.split(jax.random.key(0), 100)


def rastrigin(x):
    return jnp.sum(x**2 - 10 * jnp.cos(2 * jnp.pi * x) + 10)


def rosenbrock(x):
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def holed_sphere(x, centre, hole):
    """NaN where the first coordinate is below `hole`."""
    return jnp.sum((x - centre) ** 2) + 0 * jnp.sqrt(x[0] - hole)


def many(f, lower, upper, method, keys=KEYS, **options):
    return jax.vmap(lambda key: minimize(f, lower, upper, key, method, **options))(keys)


@pytest.mark.slow
def test_multistart_beats_standard_on_rastrigin():
    standard, multistart = (
        many(rastrigin, -5.12, [5.12] * 5, method).value for method in ("standard", "multistart")
    )
    assert multistart.mean() < 0.7 * standard.mean()


@pytest.mark.slow
def test_gradient_based_beats_standard_on_rosenbrock():
    standard, gradient = (many(rosenbrock, -5, [5] * 6, m).value for m in ("standard", "gradient"))
    assert np.median(gradient) < 1e-6 * np.median(standard)
    assert np.mean(gradient < standard) > 0.8


@pytest.mark.parametrize("method", quick_for(["hybrid", "bfgs"], METHODS))
def test_walls_holes_targets_and_total_failure(method):
    def run(centre, hole=-1.0, lower=0.0, target=-np.inf):
        options = {"args": (centre, hole), "target": target}
        return many(holed_sphere, lower, np.ones(5), method, KEYS[:10], **options)

    near = 1e-3 if method == "multistart" else 1e-5  # restarts leave it no time to converge
    assert_allclose(run(0.98).x, 0.98, atol=near)
    assert_allclose(run(1.5).x, 1, atol=1e-5)
    assert (run(1.5).x <= 1).all()
    assert_array_equal(run(0.5, lower=np.eye(5)[2]).x[:, 2], 1)
    holed = run(0.7, hole=0.5)
    assert_allclose(holed.x, 0.7, atol=near)
    assert not np.isnan(holed.history).any()
    assert (holed.history[:, 1:] <= holed.history[:, :-1]).all()
    assert_array_equal(holed.history[:, -1], holed.value)
    failed = run(0.7, hole=2.0)
    assert (failed.status == Status.FAILED).all()
    assert np.isposinf(failed.value).all()
    early = run(0.7, target=0.05)
    assert (early.status == Status.TARGET_REACHED).all()
    assert (early.evaluations < holed.evaluations / 5).all()


def test_a_swarm_recovers_from_nan_at_first():
    start = np.zeros((20, 2))
    result = minimize(holed_sphere, 0, 1, method="standard", args=(0.7, 0.5), start=start)
    assert_allclose(result.x, 0.7, atol=1e-6)
    assert "budget" in result.message


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"lower": [0, 2], "upper": 1}, "lower exceeds upper at coordinate 1"),
        ({"lower": 0, "upper": [1, np.inf]}, "finite"),
        ({"lower": [0, 0], "upper": [1, 1, 1]}, "one length"),
        ({"lower": 0, "upper": 1, "method": "adam"}, "unknown method 'adam'"),
        ({"lower": 0, "upper": 1, "particles": 0}, "particles must be a positive"),
        ({"lower": 0, "upper": 1, "gradient_cost": 0.5}, "gradient_cost must be finite and at"),
        ({"lower": 0, "upper": 1, "partcles": 5}, "unknown option 'partcles'"),
    ],
)
def test_bad_arguments_fail_up_front(arguments, words):
    with pytest.raises((ValueError, TypeError), match=words):
        minimize(rastrigin, **arguments)


@pytest.mark.parametrize("method", ["hybrid", "bfgs", "memetic"])
@pytest.mark.slow
def test_a_result_depends_on_its_key_alone(method):
    batch = many(rastrigin, -5, [5] * 3, method, KEYS[:3], iterations=100)
    for i in (0, 2, 2):
        single = minimize(rastrigin, -5, [5] * 3, KEYS[i], method, iterations=100)
        for one, stacked in zip(single, batch, strict=True):
            assert_array_equal(one, stacked[i])
    assert (batch.history[0] != batch.history[1]).any()


@pytest.mark.parametrize("batched", [False, slow(True)])
def test_counts_are_true_and_idle_branches_never_run_under_vmap(batched):
    calls = []

    @jax.custom_jvp
    def f(x, slope):
        return slope * x.sum()

    @f.defjvp
    def _(primals, tangents):
        jax.debug.callback(lambda slope: calls.append(float(slope)), primals[1])
        return f(*primals), jnp.nan * tangents[0].sum()

    def run(slope, patience):
        options = {"iterations": 8, "stall_iterations": patience, "batched": batched}
        return minimize(lambda x: f(x, slope), 0, [1, 1], 0, "gradient", **options)

    result = jax.vmap(run)(jnp.array([1.0, 0.0, 2.0]), jnp.array([99, 3, 99]))
    jax.effects_barrier()
    assert result.refinements.tolist() == [0, 2, 0]
    assert calls == [0.0] * int(result.gradients[1])
    assert result.evaluations.tolist() == [180, 140 + len(calls), 180]
    assert np.isfinite(result.x).all()


@pytest.mark.slow
def test_restarted_descents_spend_the_swarms_budget_or_the_descents_asked_for():
    result = minimize(rastrigin, -5, [5] * 3, method="cg", iterations=100)
    assert 2000 <= 4 * result.gradients <= 2000 + 4 * 20
    assert result.restarts > 5
    assert minimize(rastrigin, -5, [5] * 3, method="cg", descents=37).restarts == 36


def test_the_program_does_not_grow_with_iterations_and_new_data_is_not_compiled_again(caplog):
    def f(x, centre):
        return jnp.sum((x - centre) ** 2)

    def size(iterations):
        program = jax.make_jaxpr(lambda: minimize(f, 0, [1, 1], args=(0.5,), iterations=iterations))
        return len(str(program()).splitlines())

    assert size(1000) < 1.02 * size(10)
    with jax.log_compiles():
        minimize(f, 0, [1, 1], method="standard", args=(0.2,))
        assert "Compiling" in caplog.text
        caplog.clear()
        again = minimize(f, -1, [2, 2], 1, "standard", args=(0.6,))
    assert_allclose(again.x, 0.6, atol=1e-6)
    assert "Compiling" not in caplog.text


@pytest.mark.slow
def test_vmap_over_seeds():
    batch = many(rastrigin, -5, [5] * 3, "standard", jnp.arange(2), iterations=5)
    assert_array_equal(batch.x[1], minimize(rastrigin, -5, [5] * 3, 1, "standard", iterations=5).x)


@pytest.mark.parametrize("name", DIRECTIONS)
def test_directions_chain_with_optax_and_solve_rosenbrock(name):
    solver = optax.chain(DIRECTIONS[name](), line_search(name))

    @jax.jit
    def step(x, state):
        value, gradient = jax.value_and_grad(rosenbrock)(x)
        move, state = solver.update(
            gradient, state, x, value=value, grad=gradient, value_fn=rosenbrock
        )
        return optax.apply_updates(x, move), state

    x = jnp.array([-1.2, 1.0])
    state = solver.init(x)
    for _ in range(60):
        x, state = step(x, state) if rosenbrock(x) > 1e-14 else (x, state)
    assert_allclose(x, 1, atol=1e-5)
