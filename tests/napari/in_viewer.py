"""The plugin, driven as a user would. `test_viewer.py` runs this file on a virtual screen."""

import re
import time
from pathlib import Path

import napari
import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from scipy.signal import fftconvolve

from acquire_deconv import psf, restore, simulate

BLUR = psf.gaussian(1.5, shape=(11, 11))
SCENE = simulate.specimen(106, seed=1)
SCENE *= 60 / SCENE.mean()
TRUTH = SCENE[5:-5, 5:-5]
IMAGE = np.random.default_rng(0).poisson(fftconvolve(SCENE + 1, BLUR, "valid")).astype(np.uint16)
STACK = np.stack([IMAGE[:32, :40] // k for k in range(1, 8)])


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    viewer.window.resize(1300, 850)
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window, monkeypatch):
    tracebacks = []
    monkeypatch.setattr("sys.excepthook", lambda *details: tracebacks.append(details))
    monkeypatch.setattr(notification_manager, "receive_error", lambda *e: tracebacks.append(e))
    yield window
    window.layers.clear()
    window.dims.ndisplay = 2
    assert not tracebacks


@pytest.fixture
def widget(viewer):
    dock, widget = viewer.window.add_plugin_dock_widget("acquire-deconv", "Restore")
    wait_until(widget.isVisible)
    fill(widget, weight="0.01")
    yield widget
    viewer.window.remove_dock_widget(dock)


def fill(widget, **values):
    for name, text in values.items():
        field = widget.form.fields[name]
        if hasattr(field, "setText"):
            field.setText(text)
        else:
            assert field.findText(text) >= 0
            field.setCurrentText(text)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def click(button):
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def press(widget, button="restore"):
    click(getattr(widget, button))
    wait_until(widget.restore.isEnabled)
    return widget.status.text()


def settings_of(layer):
    return layer.metadata["acquire-deconv"]["settings"]


def test_a_layer_and_a_psf_layer_give_what_restore_gives(viewer, widget):
    viewer.add_image(BLUR, name="my PSF")
    look = {"scale": (0.2, 0.1), "translate": (3, 4), "colormap": "green", "gamma": 0.8}
    source = viewer.add_image(IMAGE, name="<b>cell</b> é", **look)
    assert not widget.form.fields["weight"].isVisible()
    click(widget.form.advanced)
    assert widget.form.fields["weight"].isVisible()
    assert press(widget).startswith("Done.")
    layer = viewer.layers["<b>cell</b> é restored"]
    expected = restore(IMAGE, BLUR, weight=0.01, spacing=(0.2, 0.1))
    np.testing.assert_array_equal(layer.data, expected.image)
    np.testing.assert_allclose(layer.extent.world, source.extent.world)
    assert (layer.colormap.name, layer.gamma) == ("green", 0.8)
    assert layer.contrast_limits == source.contrast_limits
    assert widget.form.layer() is source
    drawn = viewer.screenshot(flash=False).astype(int)
    assert (drawn[..., 1] - drawn[..., 0]).max() > 100


def test_a_field_comes_from_a_file_and_a_psf_from_the_image_s_stars(viewer, widget, tmp_path):
    field = psf.Field([psf.gaussian(s, shape=(13, 13)) for s in (1, 1.8)], [(0, 0), (0, 90)])
    field.save(tmp_path / "field.npz")
    stars = np.full((90, 90), 20.0)
    for y, x in [(15, 17), (20, 60), (62, 35)]:
        stars[y : y + 11, x : x + 11] += 5e4 * BLUR
    viewer.add_image(stars := np.random.default_rng(0).poisson(stars), name="sky")
    for fields, blur, said in [
        ({"psf": "From a file", "psf_file": str(tmp_path / "field.npz")}, field, "varies over"),
        ({"psf": "From its stars or beads"}, psf.measure(stars).psf, "Done."),
    ]:
        fill(widget, **fields)
        assert said in press(widget)
        expected = restore(stars, blur, weight=0.01).image
        np.testing.assert_allclose(viewer.layers[-1].data, expected, rtol=1e-3)


def test_the_manual_s_example_needs_nothing_but_the_button(viewer, widget):
    manual = (Path(__file__).parents[2] / "docs" / "napari.md").read_text(encoding="utf-8")
    names = {"viewer": viewer}
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], names)
    fill(widget, weight="")
    assert press(widget).startswith("Done.")
    seen, restored = names["seen"], viewer.layers["cell restored"].data
    assert np.std(restored - seen.truth) < 0.9 * np.std(seen.image - seen.truth)


@pytest.mark.parametrize("multiscale", [False, True])
def test_a_preview_covers_the_view_and_replaces_the_last(viewer, widget, multiscale):
    data = [IMAGE, IMAGE[::2, ::2]] if multiscale else IMAGE
    source = viewer.add_image(data, name="cell", scale=(2, 2), translate=(50, -20))
    fill(widget, psf="Gaussian", sigma="1.5")
    viewer.scene.camera.center = (0, *source.data_to_world((60, 40)))
    for factor in (2.5, 1.5):
        viewer.scene.camera.zoom *= factor
        viewer.screenshot(flash=False)
        press(widget, "preview")
    assert [layer.name for layer in viewer.layers] == ["cell", "cell preview"]
    layer = viewer.layers[-1]
    (top, left), (rows, columns) = np.rint(source.world_to_data(layer.translate)), layer.data.shape
    assert max(rows, columns) < 60
    assert (top + rows / 2, left + columns / 2) == pytest.approx((60, 40), abs=2)
    box = np.s_[int(top) : int(top) + rows, int(left) : int(left) + columns]
    assert np.std(layer.data - TRUTH[box]) < np.std(IMAGE[box] - TRUTH[box])


def test_a_preview_of_a_stack_takes_the_frame_in_view_and_the_planes_nearby(viewer, widget):
    viewer.add_image(np.stack([STACK, 2 * STACK]), axis_labels=("t", "z", "y", "x"))
    viewer.add_image(psf.gaussian((0.6, 1, 1), shape=(3, 5, 5)), name="psf")
    viewer.dims.set_point((0, 1), (1, 4))
    viewer.reset_view()
    viewer.screenshot(flash=False)
    press(widget, "preview")
    assert viewer.layers[-1].data.shape == (1, 3, 32, 40)
    assert tuple(viewer.layers[-1].translate) == (1, 3, 0, 0)
    assert viewer.dims.point[:2] == (1, 4)


def test_optics_take_the_voxel_size_from_the_layer_and_missing_ones_are_named(viewer, widget):
    viewer.add_image(STACK, scale=(400, 150, 150), units=("nm",) * 3)
    assert widget.form.fields["spacing"].text() == "0.4, 0.15, 0.15"
    fill(widget, psf="Widefield", na="1.2", max_iter="3")
    assert press(widget) == "The widefield PSF needs Emission (nm), Immersion index"
    fill(widget, wavelength="520", immersion_index="1.333")
    assert "limit of 3 iterations" in press(widget)
    assert settings_of(viewer.layers[-1])[0].spacing == (0.4, 0.15, 0.15)
    assert viewer.layers[-1].units == viewer.layers[0].units


@pytest.mark.parametrize("rgb", [False, True])
def test_channels_are_restored_each_on_its_own(viewer, widget, rgb):
    channels = STACK[:3]
    if rgb:
        viewer.add_image(np.dstack([*channels, np.full_like(channels[0], 255)]), rgb=True)
    else:
        viewer.add_image(channels, axis_labels=("channel", "y", "x"), rgb=False)
        viewer.layers[0].blending = "additive"
    fill(widget, psf="Gaussian", sigma="1.5")
    press(widget)
    assert viewer.layers[0].visible == rgb
    layer = viewer.layers[-1]
    expected = restore(channels, psf.gaussian(1.5), weight=0.01, channel_axis=0).image
    np.testing.assert_array_equal(np.moveaxis(layer.data, -1, 0) if rgb else layer.data, expected)
    assert layer.rgb == rgb


def test_frames_share_the_settings_of_the_one_in_view(viewer, widget):
    viewer.add_image(STACK[:3], rgb=False)
    viewer.dims.set_point(0, 2)
    fill(widget, axes="tyx", psf="Gaussian", sigma="1.5")
    press(widget)
    shown = restore(STACK[2], psf.gaussian(1.5), weight=0.01)
    first = restore(STACK[0], psf.gaussian(1.5), settings=shown.settings)
    np.testing.assert_array_equal(viewer.layers[-1].data[::2], [first.image, shown.image])


def test_a_psf_at_another_scale_is_resampled_and_warnings_are_shown(viewer, widget):
    holed = np.where(np.arange(96) == 40, np.nan, IMAGE)
    viewer.add_image(holed, scale=(0.1, 0.1))
    viewer.add_image(psf.gaussian(3), name="psf", scale=(0.05, 0.05))
    said = press(widget)
    assert "resampled" in said
    assert "96 NaN" in said
    assert np.std(viewer.layers[-1].data - TRUTH) < np.std(IMAGE - TRUTH)


@pytest.mark.parametrize(("weight", "stage"), [("1e-6", "Restoring"), ("auto", "Choosing")])
def test_cancel_stops_a_run_while_the_window_stays_alive(viewer, widget, weight, stage):
    viewer.add_image(np.tile(IMAGE, (20, 2, 2)))
    fill(widget, axes="TYX", psf="Gaussian", sigma="1.5", weight=weight)
    click(widget.restore)
    wait_until(lambda: f"of 20. {stage}: " in widget.status.text() or widget.restore.isEnabled())
    assert widget.progress.isVisible()
    click(widget.cancel)
    wait_until(widget.restore.isEnabled)
    assert widget.status.text() == "Cancelled."
    assert len(viewer.layers) == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"psf_layer": "cell"}, "Choose another layer as the PSF"),
        ({}, "The PSF layer is unusable: it has no positive value"),
        ({"psf": "Gaussian", "sigma": ""}, "needs σ"),
        ({"psf": "Disk", "radius": "<i>wide"}, "takes numbers, not “<i>wide”"),
        ({"psf": "Disk", "radius": "2", "weight": "-1"}, "must not be negative"),
        ({"psf": "Disk", "radius": "2", "weight": "0,1"}, "a point for decimals"),
        ({"psf": "Airy", "fwhm": "3", "spacing": "0"}, "Voxel size (µm) takes"),
        ({"psf": "Widefield", "na": "1", "wavelength": "500"}, "needs Voxel size (µm)"),
        ({"axes": "ZYX"}, "name 3 axes"),
    ],
)
def test_bad_input_is_a_message(viewer, widget, fields, message):
    assert press(widget) == "Open an image first"
    viewer.add_image(IMAGE, name="cell")
    viewer.add_image(np.zeros((5, 5)), name="psf")
    fill(widget, **fields)
    assert message in press(widget)
    assert len(viewer.layers) == 2


def test_a_layer_that_cannot_be_read_is_a_message(viewer, widget, monkeypatch):
    def broken(*_, **__):
        raise RuntimeError("the disk has gone")

    monkeypatch.setattr("acquire_deconv._napari.job.Job._load", broken)
    viewer.add_image(IMAGE)
    fill(widget, psf="Gaussian", sigma="1")
    assert press(widget) == "The restoration failed: RuntimeError: the disk has gone"


def test_the_first_click_works_with_one_image_with_two_and_with_a_kernel(viewer, widget):
    kind = widget.form.fields["psf"].currentText
    for name in ("green", "red"):
        viewer.add_image(IMAGE, name=name)
        assert kind() == "Gaussian"
    press(widget)
    expected = restore(IMAGE, psf.gaussian((1.2, 1.2)), weight=0.01).image
    np.testing.assert_allclose(viewer.layers[-1].data, expected, rtol=1e-4, atol=1e-3)
    kernel = viewer.add_image(BLUR, name="kernel")
    assert (kind(), widget.form.layer("psf_layer")) == ("From a layer", kernel)
    fill(widget, psf="Disk")
    viewer.layers.remove(kernel)
    assert kind() == "Disk"


def test_the_lists_follow_the_layers(viewer, widget):
    first, second = viewer.add_image(IMAGE, name="a"), viewer.add_image(STACK, name="b")
    viewer.add_points([[1, 1]])
    fill(widget, image="b")
    second.name, second.scale = "c", (3, 1, 1)
    assert widget.form.fields["image"].currentText() == "c"
    assert widget.form.fields["spacing"].text() == "3, 1, 1"
    viewer.layers.remove(second)
    assert widget.form.fields["image"].count() == 1
    assert widget.form.layer() is first
    assert widget.form.fields["axes"].text() == "YX"
