"""Files to files: channels, frames, batches."""
