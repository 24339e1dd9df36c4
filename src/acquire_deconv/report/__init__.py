"""One self-contained web page by which to judge a restoration."""

from acquire_deconv.report._write import write

__all__ = ["write"]
