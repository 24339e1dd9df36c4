import numpy as np
import pytest

from acquire_deconv._detector.calibration import Calibration, PixelMaps
from acquire_deconv._detector.inspection import inspect
from acquire_deconv._detector.readout import Defects, observe
from acquire_deconv._detector.repairs import repaired


@pytest.fixture
def found():
    """The maps of what the default call would repair, and the lamp, without its fit."""

    def find(image, psf):
        given = Calibration()
        seen = observe(image, PixelMaps(), (0,) * image.ndim, given, np.dtype(np.float32))
        findings, _ = inspect([seen], None, image.shape, psf, given, applied=True)
        mended, none = repaired(seen, findings, psf, Defects()), np.zeros(image.shape, bool)
        maps = {name: getattr(mended, name) for name in ("blank", "spikes", "saturated")}
        return {k: none if v is None else v for k, v in maps.items()} | {"lamp": findings.lamp}

    return find
