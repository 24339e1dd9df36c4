"""The plugin's work, which needs no viewer."""

from threading import Event

import pytest

from acquire_deconv import io
from acquire_deconv._files.psf_options import PsfOptions
from acquire_deconv._napari.job import Job
from benchmarks.widefield.optics import VOXEL, Objective
from benchmarks.widefield.specimens import fibres
from benchmarks.widefield.stacks import stack_of


def test_a_preview_has_the_optics_that_were_fitted_to_the_whole_stack():
    counts = stack_of(fibres, Objective(na=1.05), (10, 32, 32), seed=1, field=96).counts(500, 1)
    image = io.Image(counts, "ZYX", VOXEL, "µm")
    label = PsfOptions(na=1.3, wavelength=(520,), immersion_index=1.515)
    visible = slice(4, 6), slice(8, 12), slice(8, 12)
    job = Job(
        image=image,
        psf="widefield",
        optics=label,
        keywords={"max_iter": 1},
        place=(),
        visible=visible,
    )
    restored = job.run(lambda *_: None, Event())
    found = restored.results[0].settings.optics
    assert found.na == pytest.approx(1.05, rel=0.05)
    assert restored.messages[0].startswith(f"Fitted the PSF to the image: NA {found.na:g}, not 1.3")
