"""The paper's 16 problems: test sets T1 (Gaussian blur) and T2 (motion and defocus)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquire_deconv import InputError, io, psf, simulate

BACKGROUND = 1e-10  # for a scene whose peak is 1
SMOOTHING = 0.01  # of the data's maximum

SOURCES = {
    "cameraman": "cameraman.tif of MATLAB's Image Processing Toolbox, 256 × 256",
    "micro": "Willett and Nowak (2003); `obj` in micro.mat of github.com/AleBenfe/DDIPP",
    "satellite": "RestoreTools; Extra/test_data/satellite.mat of github.com/jnagy1/IRtools",
}
# The two problems that the authors published with their noise, at github.com/diserafi/ACQUIRE.
AUTHORS_FILES = {
    "cameraman-motion-40": "authors_cameraman_motion_snr40.npz",
    "phantom-gaussian-40": "authors_phantom_gauss_snr40.npz",
}


@dataclass(frozen=True)
class Setup:
    """A row of the paper's tables 1 and 2."""

    image: str
    blur: str
    snr: int
    exact_weight: float
    smoothed_weight: float

    @property
    def name(self) -> str:
        return f"{self.image}-{self.blur}-{self.snr}"

    @property
    def group(self) -> str:
        """The result table that the paper has it in."""
        return f"T1-snr{self.snr}" if self.blur == "gaussian" else f"T2-{self.blur}"

    def psf(self) -> np.ndarray:
        if self.blur == "gaussian":  # the paper calls σ a variance, but its program does not
            return psf.gaussian(1.4 if self.image == "cameraman" else 2.0, shape=(33, 33))
        return psf.motion(11, 45) if self.blur == "motion" else psf.disk(4)


SETUPS = (
    Setup("cameraman", "gaussian", 35, 1.55e-2, 1.55e-2),
    Setup("micro", "gaussian", 35, 4.5e-3, 4.5e-3),
    Setup("phantom", "gaussian", 35, 6e-3, 6e-3),
    Setup("satellite", "gaussian", 35, 7e-4, 9e-4),
    Setup("cameraman", "gaussian", 40, 5e-3, 5e-3),
    Setup("micro", "gaussian", 40, 1e-3, 1e-3),
    Setup("phantom", "gaussian", 40, 4e-3, 4e-3),
    Setup("satellite", "gaussian", 40, 1.5e-4, 9e-5),
    Setup("cameraman", "motion", 35, 1.5e-2, 7.5e-3),
    Setup("cameraman", "motion", 40, 2.5e-3, 1.75e-3),
    Setup("satellite", "motion", 35, 2e-3, 1.5e-3),
    Setup("satellite", "motion", 40, 3.5e-4, 2.25e-4),
    Setup("cameraman", "disk", 35, 1.5e-2, 1e-2),
    Setup("cameraman", "disk", 40, 1.4e-3, 1.2e-3),
    Setup("satellite", "disk", 35, 1.75e-3, 5e-4),
    Setup("satellite", "disk", 40, 2.75e-4, 1.9e-4),
)


@dataclass(frozen=True)
class Instance:
    """A setup with its data, in units where the truth's peak is 1."""

    setup: Setup
    truth: np.ndarray
    data: np.ndarray
    noise: str

    @property
    def start(self) -> np.ndarray | float:
        """The data for T1, and a flat image of the same flux for T2."""
        return self.data if self.setup.blur == "gaussian" else self.data.mean() - BACKGROUND


def load_scenes(folder: Path | None) -> dict[str, np.ndarray]:
    """The phantom, and those of the other images that the folder has, in any readable format."""
    scenes = {"phantom": simulate.phantom(256)}
    if folder is None:
        return scenes
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    for name in SOURCES:
        if path := min(folder.glob(f"{name}.*"), default=None):
            scene = np.squeeze(io.read(path).data).astype(float)
            if scene.ndim != 2 or not scene.max() > 0:
                raise InputError(f"{path} is not a grey picture; its shape is {scene.shape}")
            scenes[name] = scene / scene.max()
    return scenes


def make_instance(setup: Setup, scene: np.ndarray, folder: Path | None, seed: int) -> Instance:
    """With the authors' own noise if the folder has it, and otherwise with a seeded draw."""
    if folder and setup.name in AUTHORS_FILES and (folder / AUTHORS_FILES[setup.name]).is_file():
        with np.load(folder / AUTHORS_FILES[setup.name]) as stored:
            return Instance(setup, stored["obj"], stored["gn"], "the authors' noise")
    seen = simulate.observe(scene, setup.psf(), snr=setup.snr, seed=seed)
    return Instance(setup, scene, seen.image / seen.scale, f"seed {seed}")
