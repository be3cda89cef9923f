"""The equations on a grid: the sampled cavity, the dielectric, area and volume."""
