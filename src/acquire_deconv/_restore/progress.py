"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    shown: bool, label: str, unit: str, total: int | None = None
) -> Iterator[Callable[[], object]]:
    """Yields the function that advances the bar by one."""
    if not shown:
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, unit=f" {unit}s", total=total, leave=False) as bar:
        yield bar.update
