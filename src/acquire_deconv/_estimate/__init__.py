"""Estimators: a stated objective, or the blend that cross-validation chooses."""
