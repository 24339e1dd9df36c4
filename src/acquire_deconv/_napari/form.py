"""The controls, and the job that they describe."""

import math
import re
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFormLayout,
    QLineEdit,
    QPushButton,
    QVBoxLayout,
    QWidget,
)

from acquire_deconv import io
from acquire_deconv._errors import InputError
from acquire_deconv._files.psf_options import PsfOptions, steps_by_axis
from acquire_deconv._napari import layers
from acquire_deconv._napari.job import Job
from acquire_deconv.io._image import MICROMETRE, SPATIAL_AXES, check_axes
from acquire_deconv.model._convolution import BOUNDARIES
from acquire_deconv.model._regularizers import REGULARIZERS
from acquire_deconv.solvers import METHODS

_FROM_LAYER, _FROM_FILE, _MEASURED = "From a layer", "From a file", "From its stars or beads"
_FIRST_SIGMA = "1.2"  # about that of a well-sampled image; too narrow a PSF does no harm
_WIDEFIELD = ("na", "wavelength", "immersion_index")
_OPTICS = (*_WIDEFIELD, "excitation", "pinhole")
# The fields that each kind of PSF shows.
_PSF_FIELDS = {
    _FROM_LAYER: ("psf_layer",),
    _FROM_FILE: ("psf_file",),
    _MEASURED: (),
    "Widefield": (*_WIDEFIELD, "fit_psf"),
    "Confocal": (*_OPTICS, "fit_psf"),
    "Gaussian": ("sigma",),
    "Airy": ("fwhm",),
    "Moffat": ("fwhm",),
    "Disk": ("radius",),
}
# For each field that is typed into: its label, and what it shows while empty.
_TEXTS = {
    "axes": ("Axes", "such as ZYX or TYX"),
    "spacing": ("Voxel size (µm)", "Z, Y, X"),
    "psf_file": ("PSF file", "the path of an image, a grid or a field"),
    "sigma": ("σ (pixels)", "one number, or Z, Y, X"),
    "fwhm": ("FWHM (pixels)", ""),
    "radius": ("Radius (pixels)", ""),
    "na": ("NA", "of the objective"),
    "wavelength": ("Emission (nm)", "one for each channel"),
    "immersion_index": ("Immersion index", "water 1.333, oil 1.515"),
    "excitation": ("Excitation (nm)", "one for each channel"),
    "pinhole": ("Pinhole (AU)", "in Airy units"),
    "weight": ("Weight", "automatic"),
    "resolution": ("Resolution (pixels)", "FWHM of a point; as sharp as can be"),
    "background": ("Background", "0, a number, or auto"),
    "offset": ("Offset", "0"),
    "gain": ("Gain", "not known"),
    "read_noise": ("Read noise", "0 photons"),
    "saturation": ("Saturation", "not known"),
    "max_iter": ("Most iterations", "until converged"),
}
_CHOICES = {
    "regularizer": ("Regulariser", ("auto", *REGULARIZERS)),
    "boundary": ("Edges", BOUNDARIES),
    "method": ("Method", tuple(METHODS)),
}
_KEYWORDS = (
    *("weight", "resolution", "background"),
    *("offset", "gain", "read_noise", "saturation", "max_iter"),
)
# The workflow's messages ask for the command's flags.
_FLAGS = {f"--{name}": label for name, (label, _) in _TEXTS.items()} | {
    "--immersion": _TEXTS["immersion_index"][0],
    "--psf-spacing": "the PSF layer's scale",
}


class Form(QWidget):  # type: ignore[misc]
    """`fields` holds every control by name."""

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self._viewer = viewer
        self.fields: dict[str, Any] = {}
        self._basic, advanced = _rows(), _rows()
        self._add_choice(self._basic, "image", "Image", ())
        self._add_texts(self._basic, "axes", "spacing")
        self._add_choice(self._basic, "psf", "PSF", tuple(_PSF_FIELDS))
        self._add_choice(self._basic, "psf_layer", "PSF layer", ())
        self._add_texts(self._basic, "psf_file", "sigma", "fwhm", "radius", *_OPTICS)
        self.fields["fit_psf"] = QCheckBox("to a stack, in the automatic mode", checked=True)
        self._basic.addRow("Fit the optics", self.fields["fit_psf"])
        self._add_texts(advanced, *_KEYWORDS)
        for name, (label, choices) in _CHOICES.items():
            self._add_choice(advanced, name, label, choices)
        self.fields["repair"] = QCheckBox("blanks, hot pixels, rays, flicker", checked=True)
        advanced.addRow("Repair", self.fields["repair"])
        self.advanced, panel = _folded("Advanced", advanced)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.addLayout(self._basic)
        column.addWidget(self.advanced)
        column.addWidget(panel)

        self._listed: list[Any] = []
        self._chosen: dict[str, Any] = {}
        self._described: Any = None
        self._suggests_psf = True
        self.fields["sigma"].setText(_FIRST_SIGMA)
        for name in ("image", "psf_layer"):
            self.fields[name].currentIndexChanged.connect(partial(self._remember, name))
        self.fields["psf"].currentTextChanged.connect(self._choose_psf)
        self.fields["image"].currentIndexChanged.connect(self._follow_image)
        self.fields["axes"].textChanged.connect(self._describe_scale)
        for change in (viewer.layers.events.inserted, viewer.layers.events.removed):
            change.connect(self._list_layers)
        self._list_layers()

    def layer(self, name: str = "image") -> Any:
        """The layer that a field has selected, or None."""
        index = self.fields[name].currentIndex()
        return self._listed[index] if 0 <= index < len(self._listed) else None

    def job(self, *, preview: bool) -> Job:
        """Raises `InputError` if a field cannot be understood."""
        if (layer := self.layer()) is None:
            raise InputError("open an image first")
        axes = self._text("axes").upper()
        spatial = "".join(letter for letter in SPATIAL_AXES if letter in axes)
        steps = steps_by_axis("--spacing", self._numbers("spacing") or None, spatial)
        keywords = {name: self._keyword(name) for name in _KEYWORDS if self._text(name)}
        keywords["repair"] = self.fields["repair"].isChecked()
        return Job(
            image=_image(layer, axes, steps),
            psf=self._psf(layer),
            optics=self._optics(),
            keywords=keywords | {name: self.fields[name].currentText() for name in _CHOICES},
            place=layers.displayed_place(self._viewer, layer),
            visible=layers.visible_region(self._viewer, layer) if preview else None,
            fit_psf=self.fields["fit_psf"].isChecked(),
        )

    def _psf(self, image_layer: Any) -> io.Image | str:
        kind = self.fields["psf"].currentText()
        if kind == _FROM_LAYER:
            if (layer := self.layer("psf_layer")) in (None, image_layer):
                raise InputError("choose another layer as the PSF, or a model")
            axes = layers.axes_of(layer)
            return _image(layer, axes, layers.voxel_size(layer, axes))
        if kind == _MEASURED:
            return "stars"
        if kind == _FROM_FILE:
            if not (path := self._text("psf_file")):
                raise InputError("give the path of the PSF file")
            return path
        name, *optics = _PSF_FIELDS[kind]
        if optics:
            return str(kind)
        if not (numbers := self._numbers(name)):
            raise InputError(f"the {kind} PSF needs {_TEXTS[name][0]}")
        return f"{kind}:{','.join(map(repr, numbers))}"

    def _optics(self) -> PsfOptions:
        shown = _PSF_FIELDS[self.fields["psf"].currentText()]
        given: dict[str, Any] = {
            name: self._number(name) if name in ("na", "immersion_index") else self._numbers(name)
            for name in _OPTICS
            if name in shown and self._text(name)
        }
        if self._text("saturation"):
            given["saturation"] = self._number("saturation")
        return PsfOptions(**given)

    def _text(self, name: str) -> str:
        return str(self.fields[name].text()).strip()

    def _numbers(self, name: str) -> tuple[float, ...]:
        words = self._text(name).replace(",", " ").split()
        try:
            numbers = tuple(map(float, words))
        except ValueError:
            numbers = (math.nan,)
        if not all(map(math.isfinite, numbers)):
            raise InputError(f"{_TEXTS[name][0]} takes numbers, not “{self._text(name)}”")
        return numbers

    def _number(self, name: str) -> float:
        if len(numbers := self._numbers(name)) != 1:
            raise InputError(f"{_TEXTS[name][0]} takes one number, with a point for decimals")
        return numbers[0]

    def _keyword(self, name: str) -> float | str | tuple[float, ...]:
        if name == "resolution":
            return self._numbers(name)
        if name in ("weight", "background") and self._text(name).lower() in ("auto", "automatic"):
            return "auto"
        number = self._number(name)
        return int(number) if name == "max_iter" and number.is_integer() else number

    def _add_texts(self, rows: Any, *names: str) -> None:
        for name in names:
            label, hint = _TEXTS[name]
            self.fields[name] = QLineEdit(placeholderText=hint)
            rows.addRow(label, self.fields[name])

    def _add_choice(self, rows: Any, name: str, label: str, choices: tuple[str, ...]) -> None:
        self.fields[name] = box = QComboBox(minimumContentsLength=16)
        box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.addItems(choices)
        rows.addRow(label, box)

    def _choose_psf(self, *_: Any) -> None:
        self._suggests_psf = False
        self._show_psf_fields()

    def _suggest_psf(self) -> None:
        """Until the user chooses: a layer that looks like a PSF, or else a model that is ready."""
        if self._suggests_psf:
            image, layer, box = self.layer(), self.layer("psf_layer"), self.fields["psf"]
            is_psf = layer is not image and _likeness_to_psf(layer, image) > 0
            box.blockSignals(True)
            box.setCurrentText(_FROM_LAYER if is_psf else "Gaussian")
            box.blockSignals(False)
        self._show_psf_fields()

    def _show_psf_fields(self) -> None:
        shown = _PSF_FIELDS[self.fields["psf"].currentText()]
        for name in {name for names in _PSF_FIELDS.values() for name in names}:
            self.fields[name].setVisible(name in shown)
            self._basic.labelForField(self.fields[name]).setVisible(name in shown)

    def _list_layers(self, *_: Any) -> None:
        """List the image layers. What was chosen stays chosen."""
        self._listed = [layer for layer in self._viewer.layers if isinstance(layer, Image)]
        for layer in self._listed:
            layer.events.name.connect(self._list_layers)
            layer.events.scale.connect(self._rescaled)
            layer.events.units.connect(self._rescaled)
        inputs = [layer for layer in self._listed if layers.RECORD not in layer.metadata]
        largest = max(inputs, key=lambda layer: math.prod(layer.level_shapes[0]), default=None)
        ranked = sorted(inputs, key=lambda layer: _likeness_to_psf(layer, largest))
        for name, likely in (("image", ranked[:1]), ("psf_layer", ranked[-1:])):
            box = self.fields[name]
            box.blockSignals(True)
            box.clear()
            box.addItems([layer.name for layer in self._listed])
            for layer in (*likely, self._chosen.get(name)):
                if layer in self._listed:
                    box.setCurrentIndex(self._listed.index(layer))
            box.blockSignals(False)
        self._follow_image()
        self._suggest_psf()

    def _remember(self, name: str, *_: Any) -> None:
        self._chosen[name] = self.layer(name)
        if name == "psf_layer":
            self._choose_psf()
        self._suggest_psf()

    def _follow_image(self, *_: Any) -> None:
        if (layer := self.layer()) is not self._described:
            self._described = layer
            self.fields["axes"].setText("" if layer is None else layers.axes_of(layer))
            self._describe_scale()

    def _rescaled(self, event: Any) -> None:
        if event.source is self.layer():
            self._describe_scale()

    def _describe_scale(self, *_: Any) -> None:
        layer = self.layer()
        steps = {} if layer is None else layers.voxel_size(layer, self._text("axes").upper())
        self.fields["spacing"].setText(", ".join(f"{step:.6g}" for step in steps.values()))


def in_form_words(message: str) -> str:
    """Name the form's fields where a message names the command's flags."""
    flag = r"(--[a-z-]+)( [ZYX,]+(?= ))?( \([^)]*\))?"
    text = re.sub(flag, lambda match: _FLAGS.get(match[1], match[0]), message)
    text = text.replace("repair=False", "turning Repair off")
    return text[:1].upper() + text[1:]


def _likeness_to_psf(layer: Any, image: Any) -> int:
    """A PSF is known by its name, or else by being far smaller than the image."""
    if layer is None or image is None or layers.RECORD in layer.metadata:
        return 0
    size, whole = (math.prod(each.level_shapes[0][-2:]) for each in (layer, image))
    return 2 * ("psf" in layer.name.lower()) + int(4 * size <= whole)


def _rows() -> Any:
    rows = QFormLayout()
    rows.setContentsMargins(0, 0, 0, 0)
    rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return rows


def _folded(title: str, rows: Any) -> tuple[Any, Any]:
    """A button, and the panel that it unfolds."""
    button, panel = QPushButton(f"▸ {title}", checkable=True), QWidget(visible=False)
    button.setStyleSheet("text-align: left; background: transparent")
    button.toggled.connect(lambda is_open: button.setText(f"{'▾' if is_open else '▸'} {title}"))
    button.toggled.connect(panel.setVisible)
    panel.setLayout(rows)
    return button, panel


def _image(layer: Any, axes: str, steps: dict[str, float]) -> io.Image:
    data = layers.pixels(layer)
    check_axes(axes, data.shape[: layer.ndim])
    if layer.rgb and "C" in axes:
        raise InputError("a colour image cannot have a channel axis too")
    spacing = tuple(steps.get(letter) for letter in SPATIAL_AXES if letter in axes)
    return io.Image(data, axes + "S" * layer.rgb, spacing, MICROMETRE)
