"""The warning of a PSF that is too wide, without the restoration that comes with it."""

import numpy as np

from acquire_deconv import Settings
from acquire_deconv._detector.calibration import PixelMaps
from acquire_deconv._estimate.psf_doubt import doubt_of_psf
from acquire_deconv._kernels.parallel import using_threads
from acquire_deconv._pipeline.plan import surveyed
from acquire_deconv._pipeline.source import Channel, Frame
from benchmarks.quality import nuisances, scenes, star_fields, untidy


def doubts(image, kernel):
    """What the default call would say of this PSF."""
    frame, settings = Frame(np.asarray(image), PixelMaps()), Settings()
    with using_threads(1):
        model, blocks = surveyed(frame, Channel.of(kernel, settings, [frame]).psf, settings, [])
        return doubt_of_psf(model, blocks, settings.seed)


def plain_frames(photons, seed, images):
    """Those of the quality benchmark, each with its true PSF."""
    for scene in (*scenes.generated(seed), *(scenes.published(images) if images else ())):
        yield scene.observe(photons, seed)[0], scene.psf


def untidy_frames(seed, images):
    for each, names in untidy.cases(list(nuisances.NUISANCES), 128, seed):
        scene = untidy.scene_of(each, names[0], images)
        yield nuisances.Frame(scene, each, names).stored, scene.psf


def star_frames(seed):
    """Three stars of 1,000 to ten million photons, between the pixels of an even sky."""
    random = np.random.default_rng(seed)
    for flux in np.repeat(star_fields.FLUXES, 4):
        sky = np.full((128, 128), nuisances.log_uniform(random, 30, 1000))
        yield star_fields._observe(sky, random.uniform(10, 118, (3, 2)), [flux] * 3, random)[:2]
