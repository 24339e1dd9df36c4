"""Test scenes, blur with photon noise, and the scores of a restoration against the truth."""

from acquire_deconv.simulate._observe import Observation, observe
from acquire_deconv.simulate._scenes import phantom, specimen
from acquire_deconv.simulate._scores import mssim, relative_error

__all__ = ["Observation", "mssim", "observe", "phantom", "relative_error", "specimen"]
