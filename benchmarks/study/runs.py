"""One run of one method serves all six tolerances. Each run is saved in files of its own."""

import csv
import json
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from acquire_deconv import InputError, simulate, solvers
from acquire_deconv.model import Convolution, Problem
from benchmarks.study.problems import BACKGROUND, SMOOTHING, Instance

FORMAT_VERSION = 1
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7)
PAPER_METHODS = ("acquire", "pdal", "sgp", "spiral-tv", "split-bregman", "vmila")
WITH_FLUX = "acquire-flux"
METHODS = {name: solvers.METHODS[name] for name in PAPER_METHODS} | {
    WITH_FLUX: solvers.Acquire(),
    # Without what this package adds to the original programs.
    "acquire-unguarded": solvers.Acquire(safeguard=False),
    "spiral-tv-unguarded": solvers.SpiralTv(safeguard=False, warm_start=False),
    "vmila-unguarded": solvers.Vmila(safeguard=False),
}


@dataclass(frozen=True)
class Stop:
    """What a run with this tolerance would return."""

    error: float
    mssim: float
    iterations: int
    seconds: float
    tol: float
    met: bool = True  # False if the time limit or a standstill came first


@dataclass(frozen=True)
class Run:
    problem: str
    method: str
    noise: str
    time_limit: float
    stops: tuple[Stop, ...]

    @property
    def best(self) -> Stop:
        return min(self.stops, key=lambda stop: stop.error)


def run_and_save(instance: Instance, method: str, time_limit: float, folder: Path) -> Run:
    """Run on one thread in float64. Scoring is not timed, and neither is loading the kernels."""
    setup, truth, data = instance.setup, instance.truth, instance.data
    smoothed = isinstance(METHODS[method], solvers.Acquire | solvers.Sgp)
    problem = Problem(
        Convolution(setup.psf(), data.shape, "periodic"),
        data,
        weight=setup.smoothed_weight if smoothed else setup.exact_weight,
        smoothing=SMOOTHING * data.max() if smoothed else 0.0,
        background=BACKGROUND,
        conserve_flux=method == WITH_FLUX,
    )
    stops, images = [], []

    def record(image: np.ndarray, iterations: int, seconds: float, met: bool) -> None:
        scores = simulate.relative_error(image, truth), simulate.mssim(image, truth)
        stops.append(Stop(*scores, iterations, seconds, TOLERANCES[len(stops)], met))
        images.append(image)

    def watch(now: solvers.Iteration) -> bool:
        while len(stops) < len(TOLERANCES) and now.change <= TOLERANCES[len(stops)]:
            record(now.image, now.iteration, now.seconds, met=True)
        return len(stops) == len(TOLERANCES)

    common = {"x0": instance.start, "tol": 0, "threads": 1}
    solvers.solve(problem, METHODS[method], max_iter=3, **common)
    last = solvers.solve(
        problem, METHODS[method], max_iter=10**9, time_limit=time_limit, callback=watch, **common
    )
    while len(stops) < len(TOLERANCES):
        record(last.x, last.iterations, float(last.history["seconds"][-1]), met=False)

    run = Run(setup.name, method, instance.noise, time_limit, tuple(stops))
    np.save(image_path(folder, setup.name, method), images[stops.index(run.best)].astype("f4"))
    text = json.dumps({"version": FORMAT_VERSION, **asdict(run)}, indent=1)
    (folder / "runs" / f"{setup.name}.{method}.json").write_text(text, encoding="utf-8")
    return run


def image_path(folder: Path, problem: str, what: str) -> Path:
    """Where a problem's "truth", its "data", or a method's best image is kept."""
    return folder / "runs" / f"{problem}.{what}.npy"


def load_runs(folder: Path) -> dict[str, dict[str, Run]]:
    """The saved runs, by problem and method."""
    runs: dict[str, dict[str, Run]] = {}
    for path in sorted((folder / "runs").glob("*.json")):
        record = json.loads(path.read_text(encoding="utf-8"))
        if record.pop("version", None) != FORMAT_VERSION:
            raise InputError(f"{path} is not a run of format version {FORMAT_VERSION}")
        run = Run(**record | {"stops": tuple(Stop(**stop) for stop in record["stops"])})
        runs.setdefault(run.problem, {})[run.method] = run
    order = list(METHODS)
    return {
        problem: dict(sorted(by_method.items(), key=lambda item: order.index(item[0])))
        for problem, by_method in runs.items()
    }


def published() -> dict[tuple[str, str], Stop]:
    """The paper's tables 3 to 6, by problem and method."""
    with Path(__file__).with_name("published.csv").open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    return {
        (problem, method): Stop(float(error), float(mssim), int(count), float(time), float(tol))
        for problem, method, error, mssim, count, time, tol in rows
    }
