import gzip
import pickle
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from acquire_deconv import InputError, RestorationWarning, io

COUNTS = np.random.default_rng(0).integers(1, 30000, (30, 40), dtype=np.int16)


def sky():
    wcs = WCS(naxis=2)
    wcs.wcs.ctype = "RA---TAN", "DEC--TAN"
    wcs.wcs.crval, wcs.wcs.crpix = (266.4, -29.0), (20, 15)
    wcs.wcs.cd = np.array([[-0.6, 0.8], [0.8, 0.6]]) * 0.5 / 3600
    return wcs


def save(path, values, storage, **cards):
    hdu = (fits.CompImageHDU if storage == "rice" else fits.ImageHDU)(values)
    hdu.header.update(cards)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path)
    if storage == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    return path


@pytest.fixture(params=["plain", "rice", "gzip"])
def storage(request):
    return request.param


def test_scaling_and_blank(tmp_path, storage):
    stored = COUNTS.copy()
    stored[3, 4] = 0
    path = save(tmp_path / "a.fits", stored, storage, BSCALE=0.5, BZERO=100, BLANK=0)
    expected = np.where(stored == 0, np.nan, stored * 0.5 + 100)
    np.testing.assert_array_equal(io.read(path).data, expected)
    lazy = pickle.loads(pickle.dumps(io.read(path, lazy=True).data))
    np.testing.assert_array_equal(lazy[2:9, 3:20], expected[2:9, 3:20])


def test_unsigned_integers(tmp_path, storage):
    values = COUNTS.astype(np.uint16) * 2
    path = save(tmp_path / "a.fits", values, storage)
    np.testing.assert_array_equal(io.read(path).data, values, strict=True)
    np.testing.assert_array_equal(io.read(path, lazy=True).data[5:, 7], values[5:, 7], strict=True)


def test_truncation(tmp_path, storage):
    path = save(tmp_path / "a.fits", np.outer(COUNTS[0], COUNTS), storage)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        io.read(path, lazy=True)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_header_that_claims_100_terabytes(tmp_path, pack):
    header = fits.PrimaryHDU(COUNTS).header
    header["NAXIS1"] = header["NAXIS2"] = 7_100_000
    (tmp_path / "a.fits").write_bytes(pack(header.tostring().encode() + bytes(2880)))
    with pytest.raises(InputError, match="truncated"):
        io.read(tmp_path / "a.fits")


def test_the_first_science_image_is_chosen_and_inherits_the_primary_header(tmp_path):
    primary = fits.PrimaryHDU(header=fits.Header({"TELESCOP": "Kite"}))
    table = fits.BinTableHDU.from_columns([fits.Column("a", "E", array=[1])])
    images = [fits.ImageHDU(COUNTS + n, name=name) for n, name in enumerate(["ERR", "SCI", "DQ"])]
    fits.HDUList([primary, table, *images]).writeto(tmp_path / "a.fits")
    image = io.read(tmp_path / "a.fits")
    assert (image.series, image.header["TELESCOP"]) == (3, "Kite")
    assert "--series" in image.notes[0]
    for series in 4, "4", "dq":
        np.testing.assert_array_equal(io.read(tmp_path / "a.fits", series).data, COUNTS + 2)


@pytest.mark.parametrize(("kind", "axes"), [("FREQ", "CYX"), ("TIME", "TYX"), ("Z", "ZYX")])
def test_the_third_axis_of_a_cube(tmp_path, kind, axes):
    assert (
        io.read(save(tmp_path / "a.fits", COUNTS.reshape(3, 10, 40), "", CTYPE3=kind)).axes == axes
    )


@pytest.mark.parametrize("name", ["out.fits", "out.fits.gz"])
def test_world_coordinates_survive_and_stale_cards_go(tmp_path, name):
    hdu = fits.PrimaryHDU(COUNTS.astype(np.uint16), sky().to_header())
    hdu.header.update(BUNIT="count", DATAMAX=30000)
    hdu.header.add_history("flat-fielded")
    hdu.writeto(tmp_path / "in.fits", checksum=True)
    image = io.read(tmp_path / "in.fits")
    assert (image.spacing, image.unit) == (pytest.approx((0.5, 0.5)), "arcsec")
    io.write(tmp_path / name, replace(image, data=image.data / np.float32(3)))
    with fits.open(tmp_path / name) as hdus:
        hdus.verify("exception")
        header = hdus[0].header
        np.testing.assert_array_equal(hdus[0].data, COUNTS / np.float32(3))
    assert not {"BZERO", "BSCALE", "CHECKSUM", "DATASUM", "DATAMAX"} & set(header)
    assert (header["BUNIT"], header["HISTORY"][0]) == ("count", "flat-fielded")
    corner = WCS(header).pixel_to_world_values(39, 0)
    np.testing.assert_allclose(corner, sky().pixel_to_world_values(39, 0), atol=1e-10, rtol=0)


def test_distortion_tables_survive(tmp_path):
    wcs = sky()
    shifts = np.full((4, 4), 2, np.float32)
    wcs.cpdis1 = wcs.cpdis2 = DistortionLookupTable(shifts, (1, 1), (1, 1), (10, 10))
    hdus = wcs.to_fits()
    hdus[0].data = COUNTS
    hdus.writeto(tmp_path / "in.fits")
    image = io.read(tmp_path / "in.fits")
    assert list(image.series_names) == [0]
    io.write(tmp_path / "out.fits", image)
    with fits.open(tmp_path / "out.fits") as written:
        corner = WCS(written[0].header, written).all_pix2world(9, 9, 0)
    np.testing.assert_allclose(corner, sky().all_pix2world(11, 11, 0), atol=1e-10, rtol=0)


def test_a_malformed_card_does_not_stop_reading_or_writing(tmp_path):
    fits.PrimaryHDU(COUNTS, fits.Header({"OBSERVER": "Andre", "GAIN": 1.5})).writeto(tmp_path / "a")
    raw = (tmp_path / "a").read_bytes().replace(b"Andre", b"Andr\xe9").replace(b" 1.5", b"1,5x")
    (tmp_path / "a").write_bytes(raw)
    io.write(tmp_path / "out.fits", io.read(tmp_path / "a"))
    np.testing.assert_array_equal(fits.getdata(tmp_path / "out.fits"), COUNTS)


def test_the_channels_of_a_radio_cube_are_its_frequencies(tmp_path):
    header = fits.Header({"CTYPE3": "FREQ", "CTYPE4": "STOKES"})
    fits.writeto(tmp_path / "a.fits", np.ones((1, 3, 4, 5)), header)
    assert io.read(tmp_path / "a.fits").sizes == {"T": 1, "C": 3, "Y": 4, "X": 5}


@pytest.mark.parametrize(("planes", "axes"), [(3, "CYX"), (2, "ZYX"), (5, "ZYX")])
def test_three_undescribed_planes_are_colours(tmp_path, planes, axes):
    image = io.read(save(tmp_path / "a.fits", COUNTS.reshape(planes, -1, 40), ""))
    assert image.axes == axes
    assert "--axes" in image.notes[0]


def test_a_stack_of_three_planes_that_was_written_here_stays_a_stack(tmp_path):
    io.write(tmp_path / "a.fits", io.Image(COUNTS.reshape(3, 10, 40), "ZYX"))
    assert io.read(tmp_path / "a.fits").axes == "ZYX"


@pytest.mark.parametrize("inherit", [{"INHERIT": False}, {"INHERIT": True}, {}])
def test_an_extension_s_own_coordinates_are_not_mixed_with_the_primary_s(tmp_path, inherit):
    kinds = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"}
    primary = fits.Header(kinds | {"CD1_1": -1e-3, "CD2_2": 1e-3, "TELESCOP": "Kite"})
    own = fits.Header(kinds | {"CDELT1": -1e-4, "CDELT2": 1e-4} | inherit)
    fits.HDUList([fits.PrimaryHDU(header=primary), fits.ImageHDU(COUNTS, own)]).writeto(
        tmp_path / "a"
    )
    image = io.read(tmp_path / "a")
    assert image.spacing == pytest.approx((0.36, 0.36))
    assert ("TELESCOP" in image.header) == inherit.get("INHERIT", True)


@pytest.mark.parametrize(("unit", "step"), [("mas", 50), ("uas", 5e4), ("Degrees", 0.05 / 3600)])
def test_units_of_angle(tmp_path, unit, step):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CUNIT1": unit, "CUNIT2": unit}
    path = save(tmp_path / "a.fits", COUNTS, "", CDELT1=-step, CDELT2=step, **cards)
    assert io.read(path).spacing == pytest.approx((0.05, 0.05))


@pytest.mark.parametrize("past_the_second", [3, 1000, 2880])
def test_a_cut_in_a_later_extension_is_named(tmp_path, past_the_second):
    path = tmp_path / "a.fits"
    fits.HDUList([fits.PrimaryHDU(), *(fits.ImageHDU(COUNTS) for _ in range(4))]).writeto(path)
    path.write_bytes(path.read_bytes()[: 5 * 2880 + past_the_second])
    with pytest.warns(RestorationWarning, match="truncated"):
        np.testing.assert_array_equal(io.read(path, 2).data, COUNTS)
    for lost in 3, 4:
        with pytest.raises(InputError, match="truncated"):
            io.read(path, lost)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("change", [lambda raw: raw[:-480], lambda raw: raw + bytes(100)])
def test_a_last_block_without_padding_or_with_more_is_no_truncation(tmp_path, change):
    path = save(tmp_path / "a.fits", COUNTS, "")
    path.write_bytes(change(path.read_bytes()))
    np.testing.assert_array_equal(io.read(path).data, COUNTS)


@pytest.mark.parametrize(
    ("telescope", "instrument", "unusable"),
    [
        ("JWST", "NIRCAM", [1]),
        ("HST", "ACS", [1, 4, 1024, 4096]),
        ("HST", "STIS", [1, 4, 16, 4096]),
        ("Kite", "Eye", []),
    ],
)
def test_unusable_and_weightless_pixels_make_the_mask(tmp_path, telescope, instrument, unusable):
    flags, weight = np.zeros(COUNTS.shape, np.uint32), np.ones(COUNTS.shape, np.float32)
    flags[3, :5], weight[7:9] = [1, 4, 16, 1024, 4096], 0
    hdus = [fits.PrimaryHDU(header=fits.Header({"TELESCOP": telescope, "INSTRUME": instrument}))]
    for version, quality in (1, flags * 0), (2, flags):
        for name, values in ("SCI", COUNTS), ("DQ", quality), ("WHT", weight):
            hdus.append(fits.ImageHDU(values, fits.Header({"SDQFLAGS": 31743}), name, ver=version))
    fits.HDUList(hdus).writeto(tmp_path / "a.fits")
    image = io.read(tmp_path / "a.fits", "SCI,2")
    expected = np.isin(flags, unusable) | (weight == 0)
    np.testing.assert_array_equal(image.mask, expected, strict=True)
    np.testing.assert_array_equal(image.data, COUNTS)
    assert "masked" in image.notes[-1]
    lazy = pickle.loads(pickle.dumps(io.read(tmp_path / "a.fits", "SCI,2", lazy=True).mask))
    np.testing.assert_array_equal(lazy[2:8, 1:], expected[2:8, 1:])
    assert io.read(tmp_path / "a.fits", "DQ,2").mask is None
