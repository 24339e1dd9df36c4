"""The forward model: how a scene becomes the data of any block of an image."""
