"""From arrays to a result: checks, the detector, the plan and its execution."""
