"""Makes the numbers of the calibrated model from tables of measurements: `nox -s calibrate`."""
