"""The part of the page that is about one channel."""

from math import isfinite

import numpy as np

from acquire_deconv._estimate.models import MODELS
from acquire_deconv._estimate.recipe import Stage
from acquire_deconv._forward.varying import VaryingPsf
from acquire_deconv._pipeline.picture import Scale
from acquire_deconv._pipeline.source import Frame
from acquire_deconv._pipeline.window import brightest_spot, choose_window, longest_side
from acquire_deconv._types import Array
from acquire_deconv.psf import fwhm
from acquire_deconv.report import _plots as plots
from acquire_deconv.report._field_map import field_map
from acquire_deconv.report._markup import (
    Html,
    dimensions,
    joined,
    note,
    section,
    side_by_side,
    table,
    tag,
)
from acquire_deconv.report._methods import paragraph
from acquire_deconv.report._pictures import (
    before_and_after,
    colour_bar,
    outline,
    row_pointers,
    views,
)
from acquire_deconv.report._repairs import repairs
from acquire_deconv.report._residuals import examine
from acquire_deconv.report._subject import Subject, in_result_units
from acquire_deconv.report._totals import flux, overview, whole

_RESIDUAL_SCALE = Scale(-4.0, 4.0, colormap="RdBu_r")
_PSF_SCALE = Scale(0.0, 1.0, power=0.5)
_PSF_REACH = 64  # pixels from the centre that are drawn
_NOTABLE_FLUX_CHANGE = 0.05


class Chapter:
    """Reads one window of a channel, and every pixel only if all are in memory."""

    def __init__(self, subject: Subject, channels: int) -> None:
        self._subject, self._side = subject, longest_side(channels)
        self._spacing, self._kept = subject.result.settings.spacing, subject.result._reblurred
        frame, kept = Frame(subject.image, subject.maps), self._kept
        self._window = kept.region if kept else choose_window(frame, subject.model, channels)
        seen = subject.observed(self._window)
        self._before, self._after = in_result_units(seen), subject.restored(self._window)
        self._spot = brightest_spot(self._after)
        self._is_whole = self._after.shape == subject.shape
        self._repairs = repairs(subject, seen, self._spacing, self._extent())
        self._residuals = examine(subject, seen, kept.values) if kept else None
        if kept:
            self._before[np.isnan(kept.values)] = np.nan

    def misfit(self) -> str:
        """A warning if the residuals have structure."""
        if (residuals := self._residuals) is None or not residuals.finding:
            return ""
        return (
            "The residuals have structure, a sign of a wrong PSF or background: around "
            f"{self._place(residuals.place)} {residuals.finding}. "
            "Check that the PSF is not too wide and the background and offset not too high. "
            "Saturation, cosmic rays and noise that neighbouring pixels share can also cause this."
        )

    def html(self) -> Html:
        return joined(
            [
                tag("h2", self._subject.name) if self._subject.name else "",
                table(self._facts()),
                self._overview(),
                self._comparison(),
                self._repairs,
                self._profile(),
                side_by_side(self._residual_section(), self._psf()),
                side_by_side(self._progress(), self._validation()),
                section("Methods", tag("p", paragraph(self._subject))),
            ]
        )

    def _facts(self) -> list[tuple[str, str]]:
        subject = self._subject
        size = f"{dimensions(subject.shape)} pixels"
        if self._spacing:
            size += f" of {dimensions(self._spacing)} {subject.unit or ''}".rstrip()
        everywhere = self._is_whole or subject.in_memory
        before, after = flux(subject, whole(subject.shape) if everywhere else self._window)
        where = "" if everywhere else ", in the part shown"
        change = after / before - 1 if before > 0 else 0.0
        remark = f" ({change:+.2%})" if before > 0 else ""
        if abs(change) > _NOTABLE_FLUX_CHANGE:
            cause = (
                "the result stays above zero where the data fall below the background"
                if change > 0
                else "a large weight loses some"
            )
            if subject.psf.haze is not None:
                cause = "the result includes the haze that fell outside the stack"
            remark += (
                f". Blur carries light across the edges, and {cause}; "
                "take care when measuring intensities."
            )
        return [
            ("Image", size),
            ("Model", subject.result.choice),
            ("Flux in", f"{before:.6g} above the offset and background{where}"),
            ("Flux out", f"{after:.6g}{remark}"),
        ]

    def _overview(self) -> str:
        subject = self._subject
        if self._is_whole or not subject.in_memory or len(subject.shape) == 1:
            return ""
        spacing, frame = self._spacing and self._spacing[-2:], outline(self._window, subject.shape)
        before, after = overview(subject, self._side)
        how = "Averaged along Z" if len(subject.shape) == 3 else "Reduced"
        return section(
            "The whole image",
            before_and_after(before, after, (), spacing, frame),
            note(f"{how}. The frame marks the part that is examined below."),
        )

    def _comparison(self) -> str:
        if self._after.ndim == 1:
            return ""
        pointers = row_pointers(self._spot[-2], self._after.shape[-2])
        remarks = ["Both are shown without the offset, background and exposure."]
        if self._after.ndim == 3:
            remarks.append(f"The planes meet at {self._place(self._spot)}.")
        if np.isnan(self._before).any():
            remarks.append("Grey pixels were left out of the fit.")
        return section(
            "Before and after",
            before_and_after(self._before, self._after, self._spot, self._spacing, pointers),
            note(" ".join([*remarks, self._extent()])),
        )

    def _profile(self) -> Html:
        row = self._spot[:-1]
        plot = plots.profile(self._window[-1].start, self._before[row], self._after[row])
        where = f"Along the row between the arrows, at {self._place(row)}."
        return section("Line profile", plot, note(where if row else self._extent()))

    def _residual_section(self) -> Html:
        if self._kept is None:
            why = "They are known only for a run that was computed at once, and not resumed."
            return section("Residuals", note(why))
        if (residuals := self._residuals) is None:
            return section("Residuals", note("There is no noise to measure the residuals by."))
        verdict = (
            "There is structure that regularisation does not explain; see the warning."
            if residuals.finding
            else "Nothing in the data is darker than the background or finer than the PSF allows."
        )
        details = (
            f"The data less the blurred result, in units of the noise, {residuals.noise_origin}. "
            f"Their root mean square is {residuals.rms:.2f}; noise alone gives 1, and "
            "regularisation adds an imprint of the scene. A PSF that is too narrow, or a "
            "background that is too low, leaves no trace here."
        )
        if residuals.spikes:
            details += f" Hot pixels left out of these figures: {residuals.spikes}."
        if residuals.values.ndim == 1:
            picture = plots.signal(residuals.values, self._window[0].start, "Residual / noise")
        else:
            spot = residuals.place if residuals.finding else self._spot
            title = f"Through {self._place(spot)}" if len(spot) == 3 else ""
            picture = self._with_bar(
                title, residuals.values, _RESIDUAL_SCALE, spot, "Standard deviations"
            )
        return section("Residuals", picture, tag("p", verdict), note(details))

    def _psf(self) -> Html:
        subject, psf = self._subject, self._subject.psf
        box = tuple(slice(max(c - _PSF_REACH, 0), c + _PSF_REACH + 1) for c in psf.center)
        values = psf.values[box] / psf.values.max()
        if values.ndim == 1:
            picture = plots.signal(values, box[0].start - psf.center[0], "Share of the peak")
        else:
            peak = tuple(map(int, np.unravel_index(values.argmax(), values.shape)))
            picture = self._with_bar("", values, _PSF_SCALE, peak, "Share of the peak")
        facts = [f"As used: {dimensions(psf.values.shape)} pixels."]
        if psf.haze is not None:
            facts = [f"Its core has {dimensions(psf.values.shape)} pixels, and a haze lies beyond."]
        if values.shape != psf.values.shape:
            facts.append("Its middle is shown.")
        if all(map(isfinite, widths := fwhm(psf.values))):
            width = f"Full width at half maximum: {dimensions(widths)} pixels"
            if self._spacing and subject.unit:
                width += f", or {dimensions(np.multiply(widths, self._spacing))} {subject.unit}"
            facts.append(f"{width}.")
        name = tag("p", subject.psf_name) if subject.psf_name else ""
        varies = field_map(psf, subject.shape) if isinstance(psf, VaryingPsf) else ""
        return section("Point spread function", picture, name, note(" ".join(facts)), varies)

    def _progress(self) -> Html:
        """A blend's models have objectives of their own, so no one curve says how far it came."""
        result = self._subject.result
        if (recipe := result.settings.recipe) is not None:
            named = ((MODELS[stage.model].words, stage) for stage in recipe.stages)
            rows = [(name[0].upper() + name[1:], _use_of(stage)) for name, stage in named]
            return section("The blend", table(rows), note(result.reason))
        plot = plots.convergence(result.history) if len(result.history["objective"]) else ""
        return section("Convergence", plot, note(result.reason))

    def _validation(self) -> Html:
        if not (curves := self._subject.validation):
            return section(
                "Automatic choice",
                note("This run made no search."),
            )
        meaning = (
            "Cross-validation: each model was fitted with some pixels hidden, and scored on how "
            "well it predicted them. Lower is better, "
            "and a ring marks each model's best weight."
        )
        return section("Automatic choice", plots.validation(curves), note(meaning))

    def _with_bar(
        self, title: str, values: Array, scale: Scale, spot: tuple[int, ...], meaning: str
    ) -> Html:
        return joined(
            [views(title, values, scale, spot, self._spacing), colour_bar(scale, meaning)]
        )

    def _place(self, spot: tuple[int, ...]) -> str:
        """A position in the window, in the coordinates of the whole image."""
        places = zip("zyx"[-len(self._window) :], self._window, spot, strict=False)
        return ", ".join(f"{axis} = {part.start + at}" for axis, part, at in places)

    def _extent(self) -> str:
        if self._is_whole:
            return ""
        parts = zip("zyx"[-len(self._window) :], self._window, strict=True)
        ranges = ", ".join(f"{axis} {part.start} to {part.stop - 1}" for axis, part in parts)
        return f"Only a part is examined, at full resolution: {ranges}."


def _use_of(stage: Stage) -> str:
    share = f"{stage.share:.0%} of the result" if stage.share else "a start for others"
    weight = f"weight {stage.weight:.2g}, " if stage.weight else ""
    return f"{share}; {weight}{stage.iterations} iterations"
