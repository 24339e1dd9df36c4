"""Widefield and confocal stacks from an independent simulator: the fit, the box and depth."""
