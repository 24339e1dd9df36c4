"""The function, the command and the plugin give the same pixels for the same request."""

import warnings
from threading import Event

import numpy as np
import pytest

from acquire_deconv import RestorationWarning, io, psf, restore
from acquire_deconv._files.psf_options import PsfOptions
from acquire_deconv._napari.job import Job


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({}, ""),
        ({"resolution": 2.5, "background": 5}, "--resolution 2.5 --background 5"),
        ({"weight": 0.02, "boundary": "reflect"}, "--weight 0.02 --boundary reflect"),
    ],
)
def test_an_untidy_image_with_channels(cli, counts, keywords, flags):
    pixels = counts(2, 48, 56)
    pixels[:, :, :5], pixels[0, 20, 30] = 0, 9000  # a blank border and a hot pixel
    io.write("in.ome.tif", image := io.Image(pixels, "CYX"))
    with warnings.catch_warnings(action="ignore", category=RestorationWarning):
        called = restore(pixels, psf.gaussian(1.2), channel_axis=0, **keywords).image
    cli(f"restore in.ome.tif --psf gaussian:1.2 {flags} -o out.ome.tif")
    request = {"psf": "gaussian:1.2", "optics": PsfOptions(), "keywords": keywords}
    job = Job(image=image, place=(0, 0, 0), visible=None, **request)
    assert not np.allclose(called, pixels, rtol=0.1)
    np.testing.assert_array_equal(io.read("out.ome.tif").data, called)
    np.testing.assert_array_equal(job.run(lambda *_: None, Event()).pixels, called)
