import numpy as np

from acquire_deconv import io
from acquire_deconv._files import pixel_counts as module


def test_blocks_add_up_to_the_whole(monkeypatch):
    values = np.random.default_rng(0).normal(100, 60, (5, 9, 11)).round().clip(max=255)
    values[2, 3] = np.nan
    monkeypatch.setattr(module, "_BLOCK_PIXELS", 40)
    found = module.count_pixels(io.Image(values, "ZYX"))
    assert (found.seen, found.not_finite) == (values.size, 11)
    assert (found.lowest, found.negative) == (np.nanmin(values), (values < 0).sum())
    assert (found.ceiling, found.saturated) == (255, (values == 255).sum())


def test_a_huge_image_is_sampled_in_few_and_compact_blocks():
    class Huge:
        shape, ndim, dtype = (10**6, 10**7, 10**7), 3, np.dtype("u2")

        def __getitem__(self, box):
            boxes.append(box)
            return np.broadcast_to(np.uint16(7), self.shape[1:])[None][(slice(1), *box[1:])]

    boxes = []
    assert module.count_pixels(io.Image(Huge(), "ZYX")).highest == 7
    assert len({box[0].start for box in boxes}) == len(boxes) == 64
    assert max(part.stop - part.start for box in boxes for part in box) == 512
