"""The estimate by which an image is tiled, against what a run allocates."""

import tracemalloc

import numpy as np
import pytest

from acquire_deconv import Settings, restore
from acquire_deconv._estimate.models import MODELS
from acquire_deconv._estimate.recipe import Recipe, Stage
from acquire_deconv._forward import model as forward
from acquire_deconv._forward.psf_input import prepare_psf
from acquire_deconv._pipeline.plan import Plan

PSF = np.random.default_rng(0).random((5, 9, 9)) ** 8
ONE_ITERATION = {"weight": 0.02, "max_iter": 1}
EVERY_MODEL = Recipe(tuple(Stage(name, 0.3, 1, 1 / len(MODELS)) for name in MODELS))


def peak_and_estimate(shape, settings):
    image = np.random.default_rng(0).poisson(50, shape).astype(np.float32)
    tracemalloc.start()
    try:
        restore(image, PSF, settings=settings, psf_center=(2, 4, 4), threads=1)
        peak = tracemalloc.get_traced_memory()[1]  # the result stands for the block that is read
    finally:
        tracemalloc.stop()
    plan = Plan(settings)
    model = plan.forward_model(prepare_psf(PSF, 3, (2, 4, 4)), image.dtype)
    return np.array([peak, model.bytes_for(shape, plan.estimator.working_images(3))])


@pytest.mark.parametrize(
    "keywords",
    [
        *({"regularizer": r, **ONE_ITERATION} for r in ("tv", "hessian", "tgv", "roughness")),
        {"boundary": "reflect", **ONE_ITERATION},
        {"method": "acquire", **ONE_ITERATION},
        {"recipe": EVERY_MODEL},
    ],
    ids=["tv", "hessian", "tgv", "roughness", "reflect", "acquire", "blend"],
)
def test_the_estimate_grows_at_least_as_fast_as_the_peak_and_not_much_faster(keywords, monkeypatch):
    monkeypatch.setattr(forward, "_SAMPLE_BYTES", 0)  # that part does not grow with a large image
    settings = Settings(**keywords)
    peak_and_estimate((6, 12, 12), settings)  # compiling allocates too
    small, large = (peak_and_estimate((planes, 56, 56), settings) for planes in (12, 36))
    peak, estimate = large - small
    assert peak <= estimate <= 1.5 * peak
