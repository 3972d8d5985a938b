"""Times to failure in continuous time: ageing, phase-type laws and switch-over."""
