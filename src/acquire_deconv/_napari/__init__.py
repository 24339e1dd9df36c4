"""The napari plugin: a thin front end to `restore`."""
