"""The dock widget: the form, its buttons, and the worker that they start."""

import logging
from threading import Event
from typing import Any

from napari.viewer import Viewer
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import (
    QApplication,
    QHBoxLayout,
    QLabel,
    QProgressBar,
    QPushButton,
    QVBoxLayout,
    QWidget,
)
from superqt.utils import create_worker  # napari's own would also show tracebacks

from acquire_deconv._errors import InputError
from acquire_deconv._napari import layers
from acquire_deconv._napari.form import Form, in_form_words
from acquire_deconv._napari.job import Job, Restored

_MOST_MESSAGES = 6


class RestoreWidget(QWidget):  # type: ignore[misc]
    """napari passes its viewer to the argument of this name."""

    _advanced = Signal(int, int, str, str)

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self._viewer, self._cancelled = napari_viewer, Event()
        self._worker: Any = None
        self._source: Any = None
        self._preview: Any = None
        self._previewing = False
        self.form = Form(napari_viewer)
        self.preview = QPushButton("Preview", toolTip="Restore only the part that is in view")
        self.restore = QPushButton("Restore", toolTip="Restore the whole layer")
        self.cancel = QPushButton("Cancel")
        self.progress = QProgressBar(textVisible=False)
        self.status = QLabel(wordWrap=True)
        self.status.setTextFormat(Qt.TextFormat.PlainText)
        self.status.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)

        buttons, column = QHBoxLayout(), QVBoxLayout(self)
        for button in (self.preview, self.restore, self.cancel):
            buttons.addWidget(button)
        column.addWidget(self.form)
        column.addLayout(buttons)
        column.addWidget(self.progress)
        column.addWidget(self.status)
        column.addStretch()

        self.preview.clicked.connect(lambda: self._start(preview=True))
        self.restore.clicked.connect(lambda: self._start(preview=False))
        self.cancel.clicked.connect(self._cancel)
        self._advanced.connect(self._show_progress)
        # A run must not outlive its widget, or keep napari from quitting.
        cancelled = self._cancelled
        self.destroyed.connect(lambda: cancelled.set())
        QApplication.instance().aboutToQuit.connect(lambda: cancelled.set())
        self._set_running(False)

    def _start(self, *, preview: bool) -> None:
        try:
            job = self.form.job(preview=preview)
        except InputError as error:
            self._fail(error)
            return
        self._source, self._previewing = self.form.layer(), preview
        self._cancelled.clear()
        self._set_running(True)
        self.progress.setRange(0, 0)
        self._say("Starting. The first run after installation compiles, and takes longer.")
        slots = {"returned": self._finish, "errored": self._fail}
        self._worker = create_worker(self._work, job, _connect=slots, _start_thread=True)

    def _work(self, job: Job) -> Restored | None:
        return job.run(self._advanced.emit, self._cancelled)

    def _cancel(self) -> None:
        self._cancelled.set()
        self.cancel.setEnabled(False)
        self._say("Cancelling…")

    def _show_progress(self, done: int, total: int, stage: str, step: str) -> None:
        if total > 1:
            self.progress.setRange(0, total)
            self.progress.setValue(done)
        if not self._cancelled.is_set():
            image = f"Image {done + 1} of {total}. " if total > 1 else ""
            self._say(f"{image}{stage}: {step}")

    def _finish(self, outcome: Restored | None) -> None:
        self._set_running(False)
        if outcome is None:
            self._say("Cancelled.")
        else:
            self._add_layer(outcome)
            lines = [in_form_words(text) for text in outcome.messages[:_MOST_MESSAGES]]
            more = ["The layer's metadata has more."] if outcome.messages[_MOST_MESSAGES:] else []
            self._say("\n\n".join(["Done.", *lines, *more]))

    def _add_layer(self, outcome: Restored) -> None:
        viewer, source = self._viewer, self._source
        point = viewer.dims.point
        if self._preview in viewer.layers:
            viewer.layers.remove(self._preview)
        record = {
            "settings": [result.settings for result in outcome.results],
            "messages": list(outcome.messages),
        }
        layer = viewer.add_image(
            outcome.pixels,
            name=f"{source.name} {'preview' if self._previewing else 'restored'}",
            blending="translucent" if self._previewing else source.blending,
            metadata={layers.RECORD: record},
            **layers.appearance(source, outcome.region),
        )
        # Sharpened peaks pass the input's range, and the slider should reach them.
        low, high = layer.contrast_limits
        peak = float(outcome.pixels.max())
        layer.contrast_limits_range = min(low, float(outcome.pixels.min())), max(high, peak)
        layer.contrast_limits = low, high
        viewer.dims.point = point
        if layer.blending == "additive":  # or the blurred image would shine through
            source.visible = False
        self._preview = layer if self._previewing else None

    def _fail(self, error: Exception) -> None:
        self._set_running(False)
        if isinstance(error, InputError):
            text = in_form_words(str(error))
        elif isinstance(error, MemoryError):
            text = "Out of memory; preview a part, or use the acquire-deconv command."
        else:
            logging.getLogger(__name__).debug("the restoration failed", exc_info=error)
            text = f"The restoration failed: {type(error).__name__}: {error}"
        self._say(text, style="border-left: 3px solid #e5534b; padding-left: 6px")

    def _say(self, text: str, style: str = "") -> None:
        self.status.setStyleSheet(style)
        self.status.setText(text)

    def _set_running(self, running: bool) -> None:
        for control in (self.form, self.preview, self.restore):
            control.setEnabled(not running)
        self.cancel.setEnabled(running)
        self.progress.setVisible(running)
