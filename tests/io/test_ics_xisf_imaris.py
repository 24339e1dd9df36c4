"""The formats whose layout this package parses itself, written here from their specifications."""

import base64
import gzip
import hashlib
import itertools
import pickle
import zlib

import imagecodecs
import numpy as np
import pytest

from acquire_deconv import InputError, RestorationWarning, io

VALUES = np.random.default_rng(0).integers(0, 50, (2, 5, 6, 7)).astype("<u2")
CODECS = {
    "zlib": zlib.compress,
    "lz4": imagecodecs.lz4_encode,
    "lz4hc": lambda raw: imagecodecs.lz4_encode(raw, hc=True),
    "zstd": imagecodecs.zstd_encode,
}


def ics(folder, values, version=2, packed=False, more=(), space="\t", newline="\n", sizes=None):
    size, order = values.itemsize, ["x", "y", "z", "ch"][: values.ndim]
    lines = [
        ["", ""],
        ["ics_version", f"{version}.0"],
        ["filename", "a"],
        ["layout", "parameters", values.ndim + 1],
        ["layout", "order", "bits", *order],
        ["layout", "sizes", 8 * size, *(sizes or values.shape[::-1])],
        ["representation", "format", "real" if values.dtype.kind == "f" else "integer"],
        ["representation", "sign", "unsigned" if values.dtype.kind == "u" else "signed"],
        ["representation", "compression", "gzip" if packed else "uncompressed"],
        [
            "representation",
            "byte_order",
            *range(1, size + 1)[:: -1 if values.dtype.str[0] == ">" else 1],
        ],
        *map(str.split, more),
        *([["end", ""]] if version == 2 else []),
    ]
    header = "".join(space.join(map(str, line)) + newline for line in lines).encode()
    pixels = gzip.compress(values.tobytes()) if packed else values.tobytes()
    if version == 1:
        (folder / "a.ids").write_bytes(pixels)
    (folder / "a.ics").write_bytes(header + (pixels if version == 2 else b""))
    return folder / "a.ics"


def shuffled(raw, size):
    return b"".join(raw[byte::size] for byte in range(size))


def xisf(folder, values, codec="", parts=1, planar=True, embedded=False, inside="", **stated):
    """`values` are channels, rows and columns."""
    raw = (values if planar else np.moveaxis(values, 0, -1)).tobytes()
    block = {"byteOrder": "big" if values.dtype.str[0] == ">" else "little"}
    if codec:
        shuffle = codec.endswith("+sh")
        block["compression"] = f"{codec}:{len(raw)}" + f":{values.itemsize}" * shuffle
        raw, step = shuffled(raw, values.itemsize) if shuffle else raw, -(-len(raw) // parts)
        pieces = [raw[start : start + step] for start in range(0, len(raw), step)]
        packed = [min(p, bytes(CODECS[codec.removesuffix("+sh")](p)), key=len) for p in pieces]
        if parts > 1:
            block["subblocks"] = ":".join(map("{},{}".format, map(len, packed), map(len, pieces)))
        raw = b"".join(packed)
    image = {
        "geometry": ":".join(map(str, values.shape[::-1])),
        "sampleFormat": f"{'Float' if values.dtype.kind == 'f' else 'UInt'}{8 * values.itemsize}",
        "colorSpace": "RGB" if len(values) == 3 else "Gray",
        "pixelStorage": "Planar" if planar else "Normal",
        "location": "embedded" if embedded else f"attachment:2048:{len(raw)}",
        "checksum": f"sha-1:{hashlib.sha1(raw).hexdigest()}",
    }
    inside += f'<Data encoding="base64">{base64.b64encode(raw).decode()}</Data>' * embedded
    attributes = " ".join(f'{key}="{value}"' for key, value in (image | block | stated).items())
    xml = (
        f'<xisf xmlns="http://www.pixinsight.com/xisf"><Image {attributes}>{inside}</Image></xisf>'
    )
    header = b"XISF0100" + len(xml.encode()).to_bytes(8, "little") + xml.encode()
    (folder / "a.xisf").write_bytes(header if embedded else header.ljust(2048, b"\0") + raw)
    return folder / "a.xisf"


def imaris(folder, frames, lz4=False, stated=(5, 6, 7)):
    """`frames` are TCZYX, or None for one that was never written. The arrays are padded."""
    h5py = pytest.importorskip("h5py")

    def describe(group, **values):
        for key, value in values.items():
            group.attrs[key] = np.frombuffer(str(value).encode(), "S1")

    filters = {"compression": 32004, "allow_unknown_filter": True} if lz4 else {"compression": 2}
    with h5py.File(folder / "a.ims", "w") as file:
        for (t, frame), c in itertools.product(enumerate(frames), range(2)):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}")
            describe(group, **{f"ImageSize{a}": n for a, n in zip("ZYX", stated, strict=True)})
            data = group.create_dataset(
                "Data", (8, 8, 8), "<u2", chunks=(4, 8, 4), shuffle=True, **filters
            )
            if frame is None:
                continue
            padded = np.pad(frame[c], [(0, 3), (0, 2), (0, 1)], constant_values=999)
            for z, x in itertools.product((0, 4), repeat=2):
                raw = shuffled(padded[z : z + 4, :, x : x + 4].tobytes(), 2)
                chunk = imagecodecs.lz4h5_encode(raw) if lz4 else zlib.compress(raw)
                data.id.write_direct_chunk((z, 0, x), chunk)
        info = file.create_group("DataSetInfo")
        extents = {"ExtMin0": 100, "ExtMax0": 800, "ExtMax1": 600, "ExtMax2": 1500}
        describe(info.create_group("Image"), Unit="nm", NumericalAperture=1.3, **extents)
        times = {f"TimePoint{t + 1}": f"2024-01-01 10:0{t}:00.000" for t in range(len(frames))}
        describe(info.create_group("TimeInfo"), **times)
        for c, emission in enumerate(["450 nm", "500-550"]):
            describe(
                info.create_group(f"Channel {c}"), Name=f"µ{c}", LSMEmissionWavelength=emission
            )
    return folder / "a.ims"


def assert_reads(path, values, rng):
    native = values.astype(values.dtype.newbyteorder("="))
    np.testing.assert_array_equal(io.read(path).data, native, strict=True)
    lazy = pickle.loads(pickle.dumps(io.read(path, lazy=True).data))
    region = tuple(slice(rng.integers(n // 2 + 1), n - rng.integers(2)) for n in values.shape)
    np.testing.assert_array_equal(lazy[region], native[region], strict=True)


def random_array(rng, shape, kinds):
    return rng.integers(0, 9, shape).astype(rng.choice(["<", ">"]) + rng.choice(kinds))


def test_any_ics_layout_gives_its_values(tmp_path):
    rng = np.random.default_rng(1)
    for _ in range(60):
        shape = rng.integers(2, 12, rng.integers(1, 5))
        values = random_array(rng, shape, ["u1", "i1", "u2", "i2", "u4", "f4", "f8"])
        separators = {"space": rng.choice(["\t", ";"]), "newline": rng.choice(["\n", "\r\n"])}
        assert_reads(
            ics(tmp_path, values, rng.integers(1, 3), rng.integers(2), **separators), values, rng
        )


def test_any_xisf_layout_gives_its_values(tmp_path):
    rng = np.random.default_rng(2)
    codecs = ["", "", *CODECS, *(f"{codec}+sh" for codec in CODECS)]
    for codec in codecs * 8:
        shape = (rng.choice([1, 3]), *rng.integers(2, 30, 2))
        values = random_array(rng, shape, ["u1", "u2", "u4", "f4", "f8"])
        planar, embedded = rng.integers(2, size=2).tolist()
        path = xisf(tmp_path, values, codec, rng.integers(1, 4), planar, embedded)
        stored = values if planar else np.moveaxis(values, 0, -1)
        assert_reads(path, stored if len(values) > 1 else values[0], rng)


@pytest.mark.parametrize("lz4", [False, True])
def test_imaris_without_its_padding_or_its_empty_last_frame(tmp_path, lz4):
    frames = np.stack([VALUES, VALUES + 1])
    assert_reads(imaris(tmp_path, frames, lz4), frames, np.random.default_rng(3))
    with pytest.warns(RestorationWarning, match="2 of its 3 time points"):
        image = io.read(imaris(tmp_path, [*frames, None], lz4))
    np.testing.assert_array_equal(image.data, frames)
    assert (image.axes, image.spacing, image.time_step) == ("TCZYX", (0.3, 0.1, 0.1), 60)
    assert image.channel_names == ("µ0", "µ1")
    assert image.optics == io.Optics(na=1.3, emission=(450, 525))


@pytest.mark.parametrize("radius", ["0.25 0.3", "250 300"])
def test_the_calibration_and_optics_that_huygens_writes(tmp_path, radius):
    more = [
        "parameter scale 1 0.05 0.06 0.2 1",
        "parameter units relative micrometers micrometers micrometers undefined",
        "sensor type IncohConfMicr",
        f"sensor s_params PinholeRadius {radius}",
        "sensor s_params LambdaEx 488 561",
        "sensor s_params LambdaEm 500 600",
        "sensor s_params NumAperture 1.22",
        "sensor s_params RefrInxMedium 1.4",
        "sensor s_params RefrInxLensMedium 1.515",
    ]
    image = io.read(ics(tmp_path, VALUES, 1, more=more).with_suffix(".ids"))
    assert (image.axes, image.spacing) == ("CZYX", (0.2, 0.06, 0.05))
    assert set(image.files) == set(tmp_path.iterdir())
    assert image.optics == io.Optics(
        na=1.22, immersion_index=1.515, emission=(500, 600), excitation=(488, 561), pinhole=(1, 1)
    )


def test_xisf_s_keywords_and_colour_filters_become_a_fits_header(tmp_path):
    cards = {"OBJECT": "'Barnard''s   '", "EXPTIME": "3.D2", "BZERO": "32768", "CDELT1": "-0.001"}
    cards |= {"CDELT2": "0.001", "CTYPE1": "'RA---TAN'", "CTYPE2": "'DEC--TAN'", "HISTORY": ""}
    inside = "".join(f'<FITSKeyword name="{k}" value="{v}" comment="é"/>' for k, v in cards.items())
    inside += '<ColorFilterArray pattern="GRBG" width="2" height="2"/>'
    io.write(tmp_path / "a.fits", io.read(xisf(tmp_path, VALUES[0, :1], inside=inside)))
    image = io.read(tmp_path / "a.fits")
    np.testing.assert_array_equal(image.data, VALUES[0, 0])
    assert image.spacing == pytest.approx((3.6, 3.6))
    assert [image.header[k] for k in ("OBJECT", "EXPTIME", "BAYERPAT")] == [
        "Barnard's",
        300,
        "GRBG",
    ]


WRITERS = {
    "ics": lambda folder: ics(folder, VALUES),
    "gzipped ics": lambda folder: ics(folder, VALUES, packed=True),
    "xisf": lambda folder: xisf(folder, VALUES[0, :3]),
    "zstd xisf": lambda folder: xisf(folder, VALUES[0, :3], "zstd+sh", 2),
    "imaris": lambda folder: imaris(folder, [VALUES]),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_a_truncated_file_is_refused_on_opening(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    whole = path.read_bytes()
    for length in np.linspace(1, len(whole) - 20, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError):
            io.read(path, lazy=True)


@pytest.mark.parametrize("kind", ["gzipped ics", "xisf", "zstd xisf"])
def test_a_changed_byte_fails_the_checksum(tmp_path, kind):
    path = WRITERS[kind](tmp_path)
    raw = bytearray(path.read_bytes())
    raw[-6] ^= 1
    path.write_bytes(raw)
    with pytest.raises(InputError, match="damaged"):
        io.read(path)


HUGE = 7_100_000


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda f: ics(f, VALUES[0, 0], sizes=(HUGE, HUGE)), "header describes"),
        (lambda f: ics(f, VALUES[0, 0], packed=True, sizes=(HUGE, HUGE)), "header describes"),
        (lambda f: ics(f, VALUES[0, 0], sizes=(-7, 6)), "sizes"),
        (lambda f: ics(f, VALUES, more=["representation format complex"]), "complex"),
        (lambda f: ics(f, VALUES, more=["source file gone.raw"]), r"gone\.raw.* is missing"),
        (lambda f: xisf(f, VALUES[0, :1], geometry=f"{HUGE}:{HUGE}:1"), "header describes"),
        (
            lambda f: xisf(
                f, VALUES[0, :1], geometry=f"{HUGE}:{HUGE}:1", compression=f"lz4:{2 * HUGE**2}"
            ),
            "of memory",
        ),
        (lambda f: xisf(f, VALUES[0, :1], location="path(b.xisb)"), "monolithic"),
        (lambda f: xisf(f, VALUES[0, :3], colorSpace="CIELab"), "CIELab"),
        (lambda f: imaris(f, [VALUES], stated=(HUGE,) * 3), "header describes"),
        (lambda f: imaris(f, [None]), "no pixels"),
    ],
)
def test_absurd_and_unsupported_headers(tmp_path, write, cause):
    with pytest.raises(InputError, match=cause):
        io.read(write(tmp_path), lazy=True)
