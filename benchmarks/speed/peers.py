"""SCICO's and PyProximal's primal-dual methods on exact TV, in float32.

Both split the problem as ``[A; c D]``. They are given the likelihood's proximal map, which they
lack, and the operators of the plain algorithm. Every tenth iterate is yielded.
"""

from collections.abc import Iterator
from math import inf, prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.cls_primaldual import PrimalDual
from scico import functional, linop, optimize
from scico.numpy import blockarray

from benchmarks.speed.cases import Case
from benchmarks.speed.plain import Operators
from benchmarks.speed.timing import follow

_STRIDE = 10
_FACTOR = 3.0


class Steps(NamedTuple):
    primal: float
    balance: float  # c

    def dual(self, case: Case) -> float:
        """The longest that is allowed, as ‖A‖ ≤ 1 and ‖D‖² ≤ 4 for each axis."""
        return 0.99 / (self.primal * (1 + 4 * case.data.ndim * self.balance**2))


def best_steps(case: Case, seconds: float) -> Steps:
    """Walk a grid of both steps to where the fewest iterations are needed. This is not timed."""
    scores: dict[tuple[int, int], tuple[float, float]] = {}

    def steps_at(place: tuple[int, int]) -> Steps:
        return Steps(_FACTOR ** place[0], 0.3 * _FACTOR ** place[1])

    def score(place: tuple[int, int]) -> tuple[float, float]:
        if place not in scores:
            fewest = min(scores.values(), default=(inf,))[0]
            end = follow(case, scico(case, steps_at(place)), seconds, fewest)
            scores[place] = end.iterations if end.arrived else inf, end.distance
        return scores[place]

    here = (0, 0)
    while True:
        i, j = here
        here = min(here, (i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1), key=score)
        if here == (i, j):
            return steps_at(here)


def _likelihood_step(xp, v, step, counts, background):
    """The proximal map of the conjugate of KL(· + background, counts)."""
    moved = v + step * background
    return (moved + 1 - xp.sqrt((moved - 1) ** 2 + 4 * step * counts)) / 2


def scico(case: Case, steps: Steps) -> Iterator[np.ndarray]:
    """XLA compiles the operators and the proximal maps before the first iterate is asked for."""
    op, counts = Operators(case, np.float32, jnp, jnp.fft), jnp.asarray(case.data, np.float32)
    c, norm = steps.balance, case.weight / steps.balance * functional.L21Norm()

    class Terms(functional.Functional):
        has_eval, has_prox = False, True

        def conj_prox(self, v, lam=1.0, **_):
            return dual_step(v, lam)

    @jax.jit
    def dual_step(v, step):
        data = _likelihood_step(jnp, v[0], step, counts, case.background)
        return blockarray([data, norm.conj_prox(v[1], step)])

    stack = linop.LinearOperator(
        op.shape,
        (counts.shape, (counts.ndim, *op.shape)),
        eval_fn=lambda x: blockarray([op.blur(x), c * jnp.stack(op.differences(x))]),
        adj_fn=lambda z: op.blur_adjoint(z[0]) + c * op.differences_adjoint(list(z[1])),
        output_dtype=np.float32,
        jit=True,
    )

    def solver() -> optimize.PDHG:
        terms = functional.NonNegativeIndicator(), Terms()
        return optimize.PDHG(*terms, stack, steps.primal, steps.dual(case), x0=jnp.array(op.start))

    def iterates(method: optimize.PDHG) -> Iterator[np.ndarray]:
        while True:
            for _ in range(_STRIDE):
                method.step()
            yield np.asarray(method.x)[op.frame]

    next(iterates(solver()))
    return iterates(solver())


def pyproximal_(case: Case, steps: Steps) -> Iterator[np.ndarray]:
    op, counts = Operators(case, np.float32), case.data.astype(np.float32).ravel()
    c, axes, pixels = steps.balance, case.data.ndim, prod(op.shape)
    norm = pyproximal.L21(axes, case.weight / c)

    class Terms(pyproximal.ProxOperator):
        def __call__(self, v):
            return 0.0  # only logged

        def proxdual(self, v, step):
            data = _likelihood_step(np, v[: counts.size], step, counts, float(case.background))
            return np.concatenate([data, norm.proxdual(v[counts.size :], step)])

    def forward(x):
        image = x.reshape(op.shape)
        return np.concatenate([op.blur(image), *(c * d for d in op.differences(image))], None)

    def adjoint(z):
        data, slopes = z[: counts.size].reshape(case.data.shape), z[counts.size :]
        return (
            op.blur_adjoint(data) + c * op.differences_adjoint(slopes.reshape(-1, *op.shape))
        ).ravel()

    sizes = counts.size + axes * pixels, pixels
    stack, method = pylops.FunctionOperator(forward, adjoint, *sizes, dtype="float32"), PrimalDual()
    terms, lengths = (pyproximal.Box(lower=0.0), Terms()), (steps.primal, steps.dual(case))
    state = method.setup(*terms, stack, op.start.ravel(), *lengths, gfirst=False)
    while True:
        for _ in range(_STRIDE):
            state = method.step(*state)
        yield state[0].reshape(op.shape)[op.frame]
