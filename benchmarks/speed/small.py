"""Time to the same accuracy on small problems, against the plain algorithm and the peers."""

from collections.abc import Mapping, Sequence
from statistics import geometric_mean

from benchmarks.speed import plain
from benchmarks.speed.cases import Case
from benchmarks.speed.timing import (
    best,
    follow,
    follow_ours,
    heading,
    row,
    share_outside_convolution,
    timed,
)


def against_plain(groups: Mapping[str, Sequence[Case]], patience: float) -> None:
    heading(
        "Against the plain algorithm (seconds)",
        *("Problem", "Plain NumPy", "`acquire`", "`auto`", "To its own stop", "Plain / `acquire`"),
        *("Plain / `auto`", "Plain / own stop", "Distance at the stop", "Outside convolution"),
    )
    for group, cases in groups.items():
        _summarise(group, 4, [_plain_row(case, patience) for case in cases])


def against_peers(cases: Sequence[Case], patience: float) -> None:
    heading(
        "Against the peers, on exact TV (seconds)",
        *("Problem", "SCICO", "PyProximal", "`auto`", "To its own stop", "Faster peer / `auto`"),
        *("Faster peer / own stop", "Distance at the stop", "Peers' τ and c"),
    )
    _summarise("all", 4, [_peers_row(case, patience) for case in cases])


def _to_own_stop(case: Case) -> tuple[float, str]:
    seconds, result = best(lambda: timed(case.restore))
    return (
        seconds,
        f"{case.distance(result.image):.2%}{'' if result.converged else ', at max_iter'}",
    )


def _plain_row(case: Case, patience: float) -> list[float]:
    theirs = best(lambda: follow(case, plain.acquire(case), patience))
    ours = [follow_ours(case, method, patience) for method in ("acquire", "auto")]
    seconds, distance = _to_own_stop(case)
    ratios = [theirs.seconds / spent for spent in (*(each.seconds for each in ours), seconds)]
    outside = f"{share_outside_convolution(case.restore):.0%}"
    row(case.name, theirs, *ours, seconds, *ratios, distance, outside)
    return ratios


def _peers_row(case: Case, patience: float) -> list[float]:
    from benchmarks.speed import peers

    steps = peers.best_steps(case, patience)
    theirs = [
        best(lambda peer=peer: follow(case, peer(case, steps), patience))
        for peer in (peers.scico, peers.pyproximal_)
    ]
    ours, (seconds, distance) = follow_ours(case, "auto", patience), _to_own_stop(case)
    ratios = [min(theirs).seconds / spent for spent in (ours.seconds, seconds)]
    row(case.name, *theirs, ours, seconds, *ratios, distance, "{:.2g}, {:.2g}".format(*steps))
    return ratios


def _summarise(group: str, blanks: int, ratios: Sequence[Sequence[float]]) -> None:
    means = [f"**{geometric_mean(column):.3g}**" for column in zip(*ratios, strict=True)]
    row(f"**Geometric mean, {group}**", *[""] * blanks, *means, "", "")
