"""The pipeline."""

from acquire_deconv._pipeline.decisions import decide
from acquire_deconv._pipeline.options import Options
from acquire_deconv._pipeline.restoration import Restoration
from acquire_deconv._pipeline.result import Result
from acquire_deconv._pipeline.sink import Sink
from acquire_deconv._pipeline.source import Source


def run(source: Source, sink: Sink, options: Options) -> list[Result]:
    """Restore every frame of every channel into the sink, and say how each channel went."""
    # Survey one frame of each channel, choose its estimator, and lay out the tiles.
    # An interrupted run has done that already.
    decisions = sink.earlier_decisions() or decide(source, options)
    restoration = Restoration(source, decisions, options)
    with sink.opened(restoration):
        # Solve each tile, which reads its own pixels and writes its own core.
        sink.fill(restoration)
        # Only now does a file get its name.
        sink.finish(restoration)
    return [
        restoration.result(channel, sink.restored(channel, decision.sample))
        for channel, decision in enumerate(decisions)
    ]
