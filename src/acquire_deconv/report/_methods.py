"""The words for a paper's methods section, and the Python that repeats a run."""

import json
from dataclasses import fields

from acquire_deconv._estimate.recipe import Recipe
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.settings import Settings
from acquire_deconv._version import __version__
from acquire_deconv.report._markup import dimensions
from acquire_deconv.report._repairs import repairs_in_words
from acquire_deconv.report._subject import Subject

CITATION = (
    "D. di Serafino, G. Landi and M. Viola, “ACQUIRE: an inexact iteratively reweighted norm "
    "approach for TV-based Poisson image restoration”, Applied Mathematics and Computation 364 "
    "(2020) 124678."
)
DOI = "10.1016/j.amc.2019.124678"

_REGULARIZERS = {
    "tv": "total variation",
    "hessian": "second-order total variation",
    "tgv": "total generalised variation",
    "roughness": "Good's roughness",
}
_BOUNDARIES = {
    "open": "Light from outside the frame was solved for.",
    "periodic": "The edges were taken as periodic.",
    "reflect": "The edges were taken as mirrors.",
}
_DETECTOR = ("offset", "gain", "read_noise", "saturation", "exposure", "background")


def paragraph(subject: Subject) -> str:
    result, settings = subject.result, subject.result.settings
    psf = subject.psf_name or f"an array of {dimensions(subject.psf.values.shape)} pixels"
    sentences = [
        f"The image was deconvolved with acquire-deconv {__version__}, which builds on ACQUIRE "
        "(di Serafino, Landi and Viola, 2020).",
        _stated_objective(subject) if settings.recipe is None else _blend(settings.recipe, result),
        f"The point spread function was {psf}.",
        _BOUNDARIES[settings.boundary],
        "The total flux was held fixed." if settings.conserve_flux else "",
        f"The result is shown through a Gaussian with a FWHM of {settings.resolution} pixels."
        if settings.resolution
        else "",
        _calibration(subject),
        repairs_in_words(subject),
    ]
    return " ".join(filter(None, sentences))


def python_call(settings: Settings) -> str:
    """Code that repeats a run, given ``image``, ``psf`` and the arrays that it had."""
    arrays = [f"{name}={name}" for name in settings.arrays]
    if settings.recipe is None and not settings.channels and settings.repair_version > 1:
        changed = [
            f"{field.name}={getattr(settings, field.name)!r}"
            for field in fields(settings)
            if field.name != "arrays" and getattr(settings, field.name) != field.default
        ]
        call = ", ".join(["image", "psf", *changed, *arrays])
        return f"from acquire_deconv import restore\n\nresult = restore({call})"
    return (
        "from acquire_deconv import Settings, restore\n\n"
        f"settings = Settings.from_json({json.dumps(json.loads(settings.to_json()))!r})\n"
        f"result = restore({', '.join(['image', 'psf', 'settings=settings', *arrays])})"
    )


def _blend(recipe: Recipe, result: Result) -> str:
    ending = "" if result.converged else " The run was stopped before it had fitted them all."
    return (
        "Nonnegative estimates were fitted to the Poisson likelihood, each for a set number of "
        f"iterations, and the result is their weighted mean: {recipe.describe()}. Their weights, "
        f"iterations and shares were chosen by cross-validation on hidden pixels.{ending}"
    )


def _stated_objective(subject: Subject) -> str:
    result, settings = subject.result, subject.result.settings
    solver = "The default solver" if result.method == "auto" else f"The {result.method} solver"
    penalty = ", with no regulariser"
    if result.weight:
        name = _REGULARIZERS.get(settings.regularizer, settings.regularizer)
        smoothing = f" and smoothing μ = {settings.smoothing:.3g}" if settings.smoothing else ""
        penalty = f" plus {name}, with weight λ = {result.weight:.3g}{smoothing}"
    how = " The weight was chosen by cross-validation." if subject.validation else ""
    ending = "converged" if result.converged else "was stopped before convergence"
    # Without a regulariser, stopping early takes its place.
    ending = ending if result.weight else "was stopped"
    return (
        f"{solver} was run on the Kullback–Leibler divergence of the Poisson model{penalty}, over "
        f"nonnegative images.{how}"
    ) + (f" It {ending} after {result.iterations} iterations." if result.iterations else "")


def _calibration(subject: Subject) -> str:
    settings, defaults = subject.result.settings, Settings()
    facts = []
    for name in _DETECTOR:
        value, words = getattr(settings, name), name.replace("_", " ")
        if name in settings.arrays:
            facts.append(f"{words} from a map")
        elif value == "auto":
            facts.append(f"{words} {subject.levels.background:.4g} (estimated from the image)")
        elif value != getattr(defaults, name):
            facts.append(f"{words} {value:.4g}")
    if "mask" in settings.arrays:
        facts.append("a mask of bad pixels")
    return f"The model included: {', '.join(facts)}." if facts else ""
