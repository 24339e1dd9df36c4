import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from lxml import html

from acquire_deconv import InputError, psf, report, restore

pytestmark = pytest.mark.filterwarnings("ignore::acquire_deconv.RestorationWarning")

BLUR = psf.gaussian(1.5, shape=(11, 11))
ROOT = Path(__file__).parents[2]


@pytest.fixture
def image(photographed):
    return photographed("cell", BLUR, 50, 5, shape=(48, 48))


def number(text):
    return float(text.split()[0])


def test_before_and_after_share_one_scale(page_of, image):
    page, result = page_of(image, BLUR, background=5)
    values = np.concatenate([(image - 5).ravel(), result.image.ravel()])
    colours = np.concatenate([page.pictures(name)[0].ravel() for name in ("Before", "After")])
    assert np.diff(colours[np.argsort(values)].astype(int)).min() >= 0
    assert (colours.min(), colours.max()) == (0, 254)
    assert "one scale for both" in page.text


def test_a_picture_that_would_be_dark_on_the_common_scale_gets_its_own(page_of, photographed):
    page, _ = page_of(photographed("stars", BLUR, 300, 5) + 20, BLUR, weight=1e-5)
    assert [np.ptp(page.pictures(name)[0]) for name in ("Before", "After")] == [254, 254]
    assert "Each picture has its own scale" in page.text


def test_the_flux_is_summed_over_the_good_pixels_in_the_result_s_units(page_of, image):
    mask = np.eye(48, dtype=bool)
    page, result = page_of(image + 100, BLUR, offset=100, background=5, exposure=2, mask=mask)
    assert number(*page.facts("Flux in")) == pytest.approx((image[~mask] - 5).sum() / 2, rel=1e-5)
    assert number(*page.facts("Flux out")) == pytest.approx(result.image[~mask].sum(), rel=1e-5)
    np.testing.assert_array_equal(page.pictures("Before")[0] == 255, mask)
    assert "offset 100, exposure 2, background 5, a mask" in page.text


def test_a_stack_gets_three_planes_through_its_bright_spot(page_of):
    z, y, x = np.ogrid[:12, :30, :40]
    mean = 5 + 400 * np.exp(-((z - 7) ** 2 + (y - 10) ** 2 + (x - 25) ** 2) / 4)
    page, _ = page_of(np.random.default_rng(0).poisson(mean), psf.gaussian((1, 1, 1)))
    for plane, shape, spot in [
        ("XY", (30, 40), (10, 25)),
        ("XZ", (12, 40), (7, 25)),
        ("ZY", (30, 12), (10, 7)),
    ]:
        (picture,) = page.pictures(f"After {plane}")
        assert (picture.shape, picture[spot]) == (shape, 254)
    assert "z = 7, y = 10, x = 25" in page.text


def test_each_channel_has_a_chapter_and_its_own_verdict(page_of, photographed):
    channels = np.dstack([photographed("stars", BLUR, level, 5) for level in (20, 100)])
    page, _ = page_of(channels, [BLUR, psf.gaussian(3)], channel_axis=-1)
    assert page.tree.xpath("//h2/text()") == ["Channel 0", "Channel 1"]
    assert [text[:9] for text in page.warnings if "structure" in text] == ["Channel 1"]
    assert list(map(number, page.facts("Flux in"))) == pytest.approx(channels.sum((0, 1)), rel=1e-5)


@pytest.mark.parametrize(
    "keywords",
    [
        {"regularizer": "hessian", "boundary": "reflect", "background": np.full((48, 48), 5.0)},
        {"channel_axis": 0},
        {"weight": "auto"},
        {"weight": "auto", "regularizer": "tv"},
    ],
)
def test_the_code_on_the_page_repeats_the_run(page_of, image, keywords):
    image = np.stack([image, image[::-1]]) if "channel_axis" in keywords else image
    page, result = page_of(image, BLUR, **keywords)
    names = {"image": image, "psf": BLUR, "background": keywords.get("background")}
    exec(page.tree.xpath("//pre/text()")[0], names)
    np.testing.assert_allclose(names["result"].image, result.image, atol=1e-4 * image.max())
    assert bool(page.tree.xpath("//img[@alt='Cross-validation curves']")) == ("weight" in keywords)


def test_a_blend_is_described_as_a_blend(page_of, image):
    page, result = page_of(image, BLUR, weight="auto")
    assert not page.tree.xpath("//img[@alt='Convergence']")
    assert not re.search("minimis|converge", page.text)
    assert "cross-validation" in page.text
    shares = re.findall(r"(\d+)% of the result", page.text)
    assert sorted(shares) == sorted(re.findall(r"(\d+)%", result.choice))


def test_warnings_and_an_early_stop_come_first(page_of, image):
    image[3, 4] = np.nan
    page, result = page_of(image, BLUR, max_iter=2)
    assert page.warnings == [f"The run did not converge. {result.reason}", *result.warnings]
    assert "stopped before convergence after 2 iterations" in page.text


@pytest.mark.parametrize(
    "pixels",
    [
        np.zeros((9, 9)),
        np.full((9, 9), 7, np.uint8),
        np.ones((1, 1)),
        [3, 1, 4, 1, 5],
        np.random.default_rng(0).poisson(9, 5000),
        np.random.default_rng(0).poisson(9, (1, 40)).astype(">i2"),
        np.random.default_rng(0).poisson(9, (1, 20, 3)),
        np.random.default_rng(0).normal(0, 1e-9, (20, 20)),
        np.ma.masked_greater(np.random.default_rng(0).poisson(9, (20, 20)), 13),
    ],
)
def test_awkward_images_get_a_quiet_page_of_finite_numbers(page_of, pixels):
    page, _ = page_of(pixels, psf.gaussian((1,) * np.ndim(pixels)))
    assert not page.structured
    assert not re.search(r"\b(nan|inf)\b", page.text)


class Tiled:
    """A huge array that repeats a small one, and counts the pixels that are read."""

    def __init__(self, tile, shape):
        self.tile, self.shape, self.dtype, self.read = tile, shape, tile.dtype, 0

    def __getitem__(self, region):
        places = zip(region, self.tile.shape, strict=True)
        block = self.tile[np.ix_(*(np.arange(part.start, part.stop) % n for part, n in places))]
        self.read += block.size
        return block


def test_a_terapixel_image_is_hardly_read_and_its_page_is_small(tmp_path, image, read_page):
    result = restore(image, BLUR, weight=0.01, boundary="periodic")
    before, after = (Tiled(each, (10**6, 10**6)) for each in (image, result.image))
    report.write(tmp_path / "r.html", replace(result, image=after, _reblurred=None), before, BLUR)
    assert before.read + after.read < 3e6
    assert (tmp_path / "r.html").stat().st_size < 1.5e6
    assert read_page(tmp_path / "r.html").facts("Flux in")[0].endswith("in the part shown")


def test_a_large_image_in_memory_is_summed_whole_and_examined_where_it_is_lively(
    tmp_path, image, read_page
):
    result = restore(image, BLUR, weight=0.01)
    before, after = (
        np.pad(each, ((3, 9), (20_000, 4000)), constant_values=5) for each in (image, result.image)
    )
    report.write(tmp_path / "r.html", replace(result, image=after, _reblurred=None), before, BLUR)
    page = read_page(tmp_path / "r.html")
    assert number(*page.facts("Flux in")) == pytest.approx(before.sum(dtype=float), rel=1e-5)
    overview, window = page.pictures("Before")
    assert np.ptp(window) > 200
    assert (overview.shape, window.shape) == ((2, 512), (60, 512))


def test_what_does_not_belong_to_the_run_is_refused_and_harms_no_file(tmp_path, image):
    flat, path = np.ones(image.shape), tmp_path / "r.html"
    result = restore(image, BLUR, weight=0.01, exposure=flat)
    path.write_text("precious")
    good = {"path": path, "result": result, "image": image, "psf": BLUR, "exposure": flat}
    for changes, cause in [
        ({"overwrite": False}, "exists"),
        ({"path": tmp_path / "r.tif"}, "end its name in .html"),
        ({"path": tmp_path / "none" / "r.html"}, "does not exist"),
        ({"result": result.image}, "what restore returned"),
        ({"image": image[1:]}, "image has shape"),
        ({"psf": BLUR[0]}, "psf has 1 dimensions"),
        ({"exposure": None}, "had an array as exposure"),
        ({"exposure": flat[2:]}, "exposure has shape"),
        ({"background": flat}, "had no array as background"),
    ]:
        with pytest.raises(InputError, match=cause):
            report.write(**good | {"overwrite": True} | changes)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["precious"]


def test_the_manual_s_example(tmp_path, monkeypatch, read_page):
    monkeypatch.chdir(tmp_path)
    manual = (ROOT / "docs" / "report.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    page = read_page(tmp_path / "cell.html")
    assert not page.structured
    doi = re.search(r"doi: (\S+)", (ROOT / "CITATION.cff").read_text(encoding="utf-8"))[1]
    assert page.tree.xpath("//a/@href") == [f"https://doi.org/{doi}"]


def test_the_notebook_view_is_small_keeps_text_as_text_and_computes_nothing(image):
    result = replace(restore(image, BLUR, weight=0.01), warnings=("<b>dim</b>",))
    view = html.fromstring(result._repr_html_())
    assert {result.choice, "<b>dim</b>", "48 × 48, float32"} <= set(view.xpath("//td/text()"))
    assert len(view.xpath("//img")) == 1
    assert len(replace(result, image=np.tile(image, (3, 40, 40)))._repr_html_()) < 80_000
    lazy = Tiled(image, (10**6, 10**6))
    assert "1000000 × 1000000" in replace(result, image=lazy)._repr_html_()
    assert lazy.read == 0
