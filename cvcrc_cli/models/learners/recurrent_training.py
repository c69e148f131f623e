"""Maximum likelihood for the recurrent network, by full-batch Adam steps in JAX."""

from functools import cache
from threading import Lock
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from cvcrc_cli.basics.arrays import Floats
from cvcrc_cli.models.fitted.recurrent import Weights, encode_history, rising_curve

_PRIOR_STRENGTH = 10.0
_COMPILING = Lock()


def log_likelihoods(weights: Weights, windows: Any) -> Any:
    """The log density of each window's last gap, given the gaps before it."""
    history, gaps = encode_history(jnp, weights, windows[:, :-1]), windows[:, -1]

    def curve(elapsed: Any) -> Any:
        return rising_curve(jnp, weights, history, elapsed)

    height, hazard = jax.jvp(curve, (gaps,), (jnp.ones_like(gaps),))
    return jnp.log(hazard + 1e-12) - (height - curve(jnp.zeros_like(gaps)))


def train(weights: Weights, windows: Floats, steps: int, rate: float) -> dict[str, Floats]:
    start = {name: array.astype(np.float32) for name, array in weights.items()}
    shapes = tuple((name, array.shape) for name, array in start.items())
    with _COMPILING:  # Folds have one shape, so the first thread compiles for all.
        descend = _compiled_descent(shapes, windows.shape, steps, rate)
    trained = descend(start, windows.astype(np.float32))
    return {name: np.asarray(array, dtype=float) for name, array in trained.items()}


@cache
def _compiled_descent(
    shapes: tuple[tuple[str, tuple[int, ...]], ...], data: tuple[int, ...], steps: int, rate: float
) -> Any:
    # The rate decays so that the folds settle near one optimum instead of jittering around it.
    optimiser = optax.chain(
        optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(rate, steps))
    )

    def descend(weights: Weights, windows: Any) -> Any:
        def objective(weights: Weights) -> Any:
            # A Gaussian prior: a few sequences are otherwise learned by heart.
            prior = sum(jnp.sum(weights[name] ** 2) for name in ("input", "recurrent", "history"))
            return (_PRIOR_STRENGTH * prior - log_likelihoods(weights, windows).sum()) / data[0]

        def step(_: Any, carried: tuple[Any, Any]) -> tuple[Any, Any]:
            weights, state = carried
            updates, state = optimiser.update(jax.grad(objective)(weights), state)
            return optax.apply_updates(weights, updates), state

        return jax.lax.fori_loop(0, steps, step, (weights, optimiser.init(weights)))[0]

    blank = {name: np.zeros(shape, dtype=np.float32) for name, shape in shapes}
    return jax.jit(descend).lower(blank, np.zeros(data, dtype=np.float32)).compile()
