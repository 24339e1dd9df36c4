"""From stored values to photons: calibration, noise, levels and bad pixels."""
