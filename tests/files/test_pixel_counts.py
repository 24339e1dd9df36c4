import numpy as np

from acquire_deconv import io
from acquire_deconv._files import pixel_counts as module


def test_blocks_add_up_to_the_whole_and_a_huge_image_is_sampled(monkeypatch):
    values = np.random.default_rng(0).normal(100, 60, (5, 9, 11)).round().clip(max=255)
    values[2, 3] = np.nan
    monkeypatch.setattr(module, "_BLOCK_PIXELS", 40)
    found = module.count_pixels(io.Image(values, "ZYX"))
    assert (found.seen, found.not_finite) == (values.size, 11)
    assert (found.lowest, found.negative) == (np.nanmin(values), (values < 0).sum())
    assert (found.ceiling, found.saturated) == (255, (values == 255).sum())
    huge = np.broadcast_to(np.uint16(7), (10**4, 10**4, 10**4))
    assert module.count_pixels(io.Image(huge, "ZYX")).seen <= 40 * 32
