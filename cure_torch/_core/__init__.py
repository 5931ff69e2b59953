"""What every other part builds on: boxes, volumes, options, the device and the solver."""
