"""The mathematics of mortality-monitor: arrays and xarray in and out, no files and no printing."""
