"""TIFF files as ImageJ, MetaMorph and Micro-Manager write them, and OME's sets of files."""

import json
import pickle
import struct

import numpy as np
import pytest
import tifffile

from acquire_deconv import InputError, RestorationWarning, io

PLANES = np.random.default_rng(0).integers(0, 4096, (12, 8, 10), dtype=np.uint16)


def save(path, values, description, **more):
    tifffile.imwrite(
        path, values, description=description, metadata=None, photometric="minisblack", **more
    )
    return path


def imagej(path, values, lines, per_unit=4, unit=1):
    text = f"ImageJ=1.54f\nimages={len(values)}\nslices={len(values)}\n{lines}\n"
    return io.read(save(path, values, text, resolution=(per_unit,) * 2, resolutionunit=unit))


@pytest.mark.parametrize(("line", "step"), [("", 1), ("spacing=-0.3", 0.3), ("spacing=0", None)])
def test_imagej_s_z_step(tmp_path, line, step):
    image = imagej(tmp_path / "a.tif", PLANES, f"unit=micron\n{line}")
    assert image.spacing == (step, 0.25, 0.25)
    assert bool(image.notes) == (not line)


def test_a_z_step_that_was_unknown_when_written_here_stays_unknown(tmp_path):
    io.write(tmp_path / "a.tif", io.Image(PLANES, "ZYX", (None, 0.25, 0.25), "µm"))
    assert io.read(tmp_path / "a.tif").spacing == (None, 0.25, 0.25)


def test_imagej_takes_micrometres_with_a_resolution_per_centimetre(tmp_path):
    image = imagej(tmp_path / "a.tif", PLANES, "unit=um\nspacing=0.3", per_unit=100_000, unit=3)
    assert image.spacing == (0.3, 0.1, 0.1)


def test_imagej_s_signed_values_and_other_calibrations(tmp_path):
    signed = imagej(tmp_path / "a.tif", PLANES + 32000, "cf=0\nc0=-32768.0\nc1=1.0")
    np.testing.assert_array_equal(signed.data, PLANES.astype(np.int16) - 768, strict=True)
    other = imagej(tmp_path / "a.tif", PLANES, "cf=0\nc0=3.0\nc1=2.0")
    np.testing.assert_array_equal(other.data, PLANES)
    assert "calibration" in other.notes[0]


@pytest.mark.parametrize(("metadata", "doubted"), [({}, True), ({"axes": "SYX"}, False)])
def test_planes_that_tifffile_stored_as_colours_come_with_a_note(tmp_path, metadata, doubted):
    colours = {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite(tmp_path / "a.tif", PLANES[:3], metadata=metadata, **colours)
    assert any("--axes" in note for note in io.read(tmp_path / "a.tif").notes) == doubted


def metaseries(z, second, name="GFP", wavelength=520):
    values = {
        "spatial-calibration-state": ("bool", "on"),
        "spatial-calibration-x": ("float", 100),
        "spatial-calibration-y": ("float", 100),
        "spatial-calibration-units": ("string", "nm"),
        "z-position": ("float", z),
        "acquisition-time-local": ("time", f"20240101 10:00:{second:06.3f}"),
        "wavelength": ("float", wavelength),
        "_IllumSetting_": ("string", name),
        "_MagNA_": ("float", 1.4),
        "_MagRI_": ("float", 1.515),
    }
    props = "".join(f'<prop id="{k}" type="{t}" value="{v}"/>' for k, (t, v) in values.items())
    text = f"<MetaData><PlaneInfo>{props}</PlaneInfo></MetaData>"
    return {"description": text, "software": "MetaSeries", "metadata": None}


@pytest.mark.parametrize(
    ("z_step", "expected"), [(-0.25, ("ZYX", (0.25, 0.1, 0.1), None)), (0, ("TYX", (0.1, 0.1), 2))]
)
def test_metaseries_planes_are_a_stack_if_the_focus_moved(tmp_path, z_step, expected):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        for number, plane in enumerate(PLANES):
            tiff.write(plane, **metaseries(900 + number * z_step, 2 * number))
    image = io.read(tmp_path / "a.tif")
    assert (image.axes, image.spacing, image.time_step) == expected
    assert image.optics == io.Optics(na=1.4, immersion_index=1.515, emission=(520,))


def test_a_folder_of_metaseries_planes_has_their_step_and_their_channels(tmp_path):
    for z, c in np.ndindex(3, 2):
        described = metaseries(0.5 * z, z, *[("DAPI", 450), ("GFP", 520)][c])
        tifffile.imwrite(tmp_path / f"a_w{c + 1}_z{z}.tif", PLANES[0], **described)
    image = io.read(tmp_path)
    assert (image.axes, image.spacing) == ("CZYX", (0.5, 0.1, 0.1))
    assert (image.channel_names, image.optics.emission) == (("DAPI", "GFP"), (450, 520))


def test_metamorph_s_stk(tmp_path):
    """One directory for all planes. Its tags point to a hundredth of a µm, and to the unit."""
    path = tmp_path / "a.stk"
    rest = 2**14
    first = [3, 1, 4, rest, 5, rest, 6, rest + 8]
    second = [value for n in range(12) for value in (3, 10, 2460000, 1000 * n, 2460000, 0)]
    tags = [(33628, 4, 8, first), (33629, 5, 36, second), (33630, 5, 12, [525, 1] * 12)]
    save(path, PLANES[0], "", extratags=tags)
    raw = bytearray((path.read_bytes() + PLANES[1:].tobytes()).ljust(rest, b"\0"))
    for tag, count in zip(tags, (4, 12), strict=False):  # pairs and planes, not numbers
        struct.pack_into("<I", raw, raw.index(struct.pack("<HH", *tag[:2])) + 4, count)
    path.write_bytes(raw + struct.pack("<3I", 16, 100, 3) + b"um\0")
    image = io.read(path)
    np.testing.assert_array_equal(image.data, PLANES)
    assert (image.spacing, image.optics.emission) == ((0.3, 0.16, 0.16), (525,))


def micro_manager(path, places, frames=3):
    """Planes at these (slice, frame, position), with the index and no display settings."""
    summary = {"MicroManagerVersion": "2", "Frames": frames, "Slices": 2, "Positions": 2}
    summary |= {"ChNames": ["GFP"], "PixelSize_um": 0.1, "z-step_um": -0.4, "Interval_ms": 5000}
    text = json.dumps(summary).encode().ljust(200)
    raw, index = bytearray(40) + text, b""
    for z, t, position in places:
        start, plane = len(raw), PLANES[position * 6 + t * 2 + z]
        note = json.dumps({"PositionName": f"Well{position}"}).encode().ljust(40, b"\0")
        end = start + 162 + plane.nbytes
        values = {256: 10, 257: 8, 258: 16, 259: 1, 262: 1, 273: start + 162, 274: 1, 277: 1}
        values |= {278: 8, 279: plane.nbytes, 284: 1, 296: 3}
        tags = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in values.items())
        following = 0 if (z, t, position) == places[-1] else end + 40
        raw += struct.pack("<H", 13) + tags + struct.pack("<HHIII", 51123, 2, 40, end, following)
        raw += plane.tobytes() + note
        index += struct.pack("<5I", 0, z, t, position, start)
    marks = (54773648, len(raw), 483765892, 0, 99384722, 0, 2355492, len(text))
    raw[:40] = b"II*\0" + struct.pack("<9I", 240, *marks)
    path.write_bytes(raw + struct.pack("<II", 3453623, len(places)) + index)
    return path


ACQUIRED = [(z, t, position) for t, position, z in np.ndindex(3, 2, 2)]


def test_micro_manager_s_positions_are_series(tmp_path):
    image = io.read(micro_manager(tmp_path / "a_MMStack.ome.tif", ACQUIRED), "Well1")
    np.testing.assert_array_equal(image.data, PLANES[6:].reshape(3, 2, 8, 10))
    assert (image.axes, image.spacing, image.time_step) == ("TZYX", (0.4, 0.1, 0.1), 5)
    assert (image.channel_names, image.notes) == (("GFP",), ())


def test_a_position_s_own_file_gives_that_position(tmp_path):
    paths = [
        micro_manager(tmp_path / f"a_MMStack_{n}.ome.tif", [p for p in ACQUIRED if p[2] == n])
        for n in range(2)
    ]
    image = io.read(paths[1], lazy=True)
    assert (image.series, set(image.files)) == (1, set(paths))
    np.testing.assert_array_equal(image.data[2, 1, 3:], PLANES[11, 3:])
    np.testing.assert_array_equal(io.read(paths[1], 0).data.ravel(), PLANES[:6].ravel())


def test_micro_manager_stopped_within_a_stack(tmp_path):
    path = micro_manager(tmp_path / "a_MMStack.ome.tif", ACQUIRED[:-1], frames=50)
    for position, frames in (0, 3), (1, 2):
        with pytest.warns(RestorationWarning, match=f"{frames} of its 50 time points"):
            values = io.read(path, position).data
        np.testing.assert_array_equal(values.ravel(), PLANES[6 * position :][: 2 * frames].ravel())


def test_an_absurd_index(tmp_path):
    path = micro_manager(tmp_path / "a_MMStack.ome.tif", ACQUIRED)
    raw = path.read_bytes()
    path.write_bytes(raw[:-12] + struct.pack("<I", 2**31) + raw[-8:])
    with pytest.raises(InputError, match="header describes"):
        io.read(path)


def ome(*images, uuid="urn:uuid:set"):
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<OME xmlns="{schema}" UUID="{uuid}">{"".join(images)}</OME>'


def described(planes, pixel=0.1, z=1, t=1):
    return (
        f'<Image><Pixels DimensionOrder="XYZCT" Type="uint16" SizeX="10" SizeY="8" SizeZ="{z}" '
        f'SizeC="1" SizeT="{t}" PhysicalSizeX="{pixel}" PhysicalSizeY="{pixel}">'
        f"{planes}</Pixels></Image>"
    )


def in_file(name, z=0):
    return (
        f'<TiffData FirstZ="{z}" IFD="0"><UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
    )


@pytest.mark.parametrize("first", ["<MetadataOnly/>", in_file("gone.ome.tif")])
def test_an_ome_image_without_pixels_keeps_its_voxel_size_to_itself(tmp_path, first):
    xml = ome(described(first, 2.0), described('<TiffData IFD="0"/>', 0.1))
    assert io.read(save(tmp_path / "a.ome.tif", PLANES[0], xml)).spacing == (0.1, 0.1)


@pytest.fixture(params=["set.companion.ome", "z0.ome.tif"])
def master(request, tmp_path):
    """The file that describes four others, or three others and itself."""
    names = [f"z{z}.ome.tif" for z in range(4)]
    for name, plane in zip(names, PLANES, strict=False):
        xml = ome(f'<BinaryOnly MetadataFile="{request.param}"/>', uuid=f"urn:uuid:{name}")
        save(tmp_path / name, plane, xml, compression="zlib")
    stack = described("".join(map(in_file, names, range(4))), z=4)
    path, xml = tmp_path / request.param, ome(stack, uuid=f"urn:uuid:{request.param}")
    save(path, PLANES[0], xml, compression="zlib") if path.exists() else path.write_text(xml)
    return path


def test_any_file_of_a_set_gives_the_whole(master):
    folder = master.parent
    for path in master, folder / "z2.ome.tif", folder:
        image = pickle.loads(pickle.dumps(io.read(path, lazy=True)))
        assert (image.axes, image.spacing) == ("ZYX", (None, 0.1, 0.1))
        assert set(image.files) == set(folder.iterdir())
        np.testing.assert_array_equal(image.data[...], PLANES[:4])
        np.testing.assert_array_equal(image.data[1:, 2:5], PLANES[1:4, 2:5])


def test_a_set_that_lacks_a_file(master):
    (master.parent / "z3.ome.tif").unlink()
    with pytest.raises(InputError, match=r"z3\.ome\.tif, a file of its set, is missing"):
        io.read(master)
    master.unlink()
    with pytest.warns(RestorationWarning, match="read alone"):
        np.testing.assert_array_equal(io.read(master.parent / "z1.ome.tif").data, PLANES[1])


@pytest.mark.parametrize(
    ("written", "shape", "kept"),
    [(11, (2, 4), "2 of its 5 time points"), (3, (1, 3), "3 of its 4 planes")],
)
def test_a_stopped_acquisition_gives_what_is_complete(tmp_path, written, shape, kept):
    xml = ome(described('<TiffData IFD="0" PlaneCount="20"/>', z=4, t=5))
    with pytest.warns(RestorationWarning, match="stopped early"):
        image = io.read(save(tmp_path / "a.ome.tif", PLANES[:written], xml))
    np.testing.assert_array_equal(image.data, PLANES[: np.prod(shape)].reshape(*shape, 8, 10))
    assert kept in image.notes[-1]


def test_an_absurd_number_of_planes(tmp_path):
    path = save(tmp_path / "a.ome.tif", PLANES[0], ome(described("<TiffData/>", z=10**6, t=10**6)))
    with pytest.raises(InputError, match="header describes"):
        io.read(path)
