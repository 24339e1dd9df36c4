import base64
from io import BytesIO

import numpy as np
import pytest
from lxml import html
from PIL import Image
from scipy.signal import fftconvolve

from acquire_deconv import report, restore, simulate


class Page:
    """A written report, as an independent parser reads it."""

    def __init__(self, path):
        self.path, self.tree = path, html.parse(path).getroot()
        self.text = " ".join(self.tree.body.itertext())
        self.warnings = [item.text for item in self.tree.xpath("//*[@id='warnings']//li")]
        self.structured = any("residuals have structure" in text for text in self.warnings)

    def facts(self, name):
        return self.tree.xpath("//tr[th=$name]/td/text()", name=name)

    def pictures(self, description):
        """The palette indices of the pictures with this description."""
        sources = self.tree.xpath("//img[@alt=$alt]/@src", alt=description)
        files = (BytesIO(base64.b64decode(source.partition(",")[2])) for source in sources)
        return [np.asarray(Image.open(file)) for file in files]


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def page_of(tmp_path):
    """Restore an image and report on it; gives the page and the result."""

    def make(image, blur, **keywords):
        result = restore(image, blur, **{"weight": 0.01} | keywords)
        arrays = {name: value for name, value in keywords.items() if name in result.settings.arrays}
        report.write(tmp_path / "r.html", result, image, blur, overwrite=True, **arrays)
        return Page(tmp_path / "r.html"), result

    return make


@pytest.fixture
def photographed():
    """Counts from a scene that goes on past the frame, with this many photons a pixel."""

    def make(kind, blur, photons, background=0.0, seed=0, shape=(72, 72)):
        random = np.random.default_rng(seed)
        size = tuple(np.add(shape, blur.shape) - 1)
        if kind == "stars":
            scene = np.zeros(size)
            scene.flat[random.integers(scene.size, size=40)] = random.uniform(0.2, 3, 40)
        elif kind == "cell":
            scene = simulate.specimen(size[0] + 40, seed=seed)[20:-20, 20:-20]
        else:
            scene = simulate.phantom(size[0])
        mean = np.maximum(fftconvolve(scene * photons / scene.mean(), blur, "valid"), 0)
        return random.poisson(mean + background).astype(np.float32)

    return make
