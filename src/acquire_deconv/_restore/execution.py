"""Restore one block of an image by a plan."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from acquire_deconv._errors import InputError
from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._restore.counts import Counts, counts_of
from acquire_deconv._restore.observation import observe
from acquire_deconv._restore.plan import Plan, working_dtype
from acquire_deconv._restore.progress import progress_bar
from acquire_deconv._restore.psf_input import Psf
from acquire_deconv._restore.request import PixelMaps, Region, Supervision
from acquire_deconv._restore.result import Result
from acquire_deconv._restore.sample import unpenalized
from acquire_deconv._tuning.blend import Blend
from acquire_deconv._tuning.sieve import roomy_blur
from acquire_deconv._types import Array
from acquire_deconv.model import Convolution, Problem
from acquire_deconv.model._checks import nonnegative_map
from acquire_deconv.model._problem import fixed_flux
from acquire_deconv.solvers import Iteration, Solution, solve
from acquire_deconv.solvers._loop import Limits
from acquire_deconv.solvers._method import extend_to_margins

# Takes the keyword ``callback``.
Solver: TypeAlias = Callable[..., Solution]


def restore_block(
    image: Any,
    psf: Psf,
    plan: Plan,
    maps: PixelMaps,
    supervision: Supervision,
    counted: Region = (),
) -> tuple[Result, Counter[str]]:
    """The result for an array in memory, and how many pixels in ``counted`` had to be masked."""
    settings, recipe = plan.settings, plan.settings.recipe
    dtype = working_dtype(image, settings)
    blur = Convolution if recipe is None else roomy_blur
    operator = blur(psf.values, image.shape, settings.boundary, psf.center, dtype)
    x0 = None if maps.x0 is None else np.asarray(nonnegative_map("x0", maps.x0, image.shape))
    total = None if recipe is None or settings.tol else sum(s.iterations for s in recipe.stages)
    with (
        using_threads(supervision.threads),
        progress_bar(supervision.progress, "Restoring", "iteration", total) as advance,
    ):
        detector = (
            replace(settings, saturation=plan.levels.saturation)
            if plan.levels.saturation is not None
            else settings
        )
        seen, defects = observe(image, detector, maps, dtype, counted)
        counts = counts_of(seen, operator, plan.levels, recipe is not None, defects, counted)
        prepare = _single_model if recipe is None else _blend
        solver, floor = prepare(counts, operator, plan, x0, supervision.time_limit), counts.floor
        del seen, counts  # the solver has its own, scaled copy

        def scene(x: Array) -> Array:
            return np.add(x[operator.frame], floor, dtype=dtype)

        def watch(step: Iteration) -> bool | None:
            advance()
            if supervision.callback is None:
                return None
            return supervision.callback(replace(step, _make_image=lambda: scene(step.image)))

        solution = solver(callback=watch)
    restored = scene(solution.x)
    if not np.isfinite(restored.max()):
        raise InputError(f'the result does not fit {dtype}; scale the image or use dtype="float64"')
    result = Result(
        image=restored,
        weight=plan.weight,
        regularizer=plan.regularizer,
        method=settings.method,
        choice=plan.choice,
        iterations=solution.iterations,
        converged=solution.converged,
        reason=solution.reason,
        objective=solution.objective,
        history=solution.history,
        settings=settings,
        _plan=plan,
    )
    return result, defects


def _single_model(
    counts: Counts, operator: Convolution, plan: Plan, x0: Array | None, time_limit: float | None
) -> Solver:
    settings = plan.settings
    problem = Problem(
        operator,
        counts.values,
        weight=float(settings.weight),
        regularizer=settings.regularizer,
        smoothing=settings.smoothing or 0.0,
        background=counts.background,
        exposure=counts.exposure,
        mask=counts.bad,
        conserve_flux=settings.conserve_flux,
        spacing=settings.spacing,
    )
    return partial(
        solve,
        problem,
        settings.method,
        x0=x0,
        tol=settings.tol,
        max_iter=settings.max_iter,
        time_limit=time_limit,
    )


def _blend(
    counts: Counts, operator: Convolution, plan: Plan, x0: Array | None, time_limit: float | None
) -> Solver:
    settings, levels = plan.settings, plan.levels
    assert settings.recipe is not None
    objective = unpenalized(counts, operator, levels, settings)
    if settings.conserve_flux:
        objective.feasible = fixed_flux(objective)
    if x0 is not None:
        x0 = extend_to_margins(np.maximum(x0 - counts.floor, 0), operator).astype(operator.dtype)
    limits = Limits(settings.tol, settings.max_iter, time_limit)
    blend = Blend(objective, levels.brightness, levels.photon, limits)
    return partial(blend.run, settings.recipe, x0)
