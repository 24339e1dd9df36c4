"""Files as sources and sinks of the pipeline; batches, resuming, and the text of ``--psf``."""
