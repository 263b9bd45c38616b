"""The mathematics of mortality-monitor: arrays and xarray in and out, no files and no printing."""

import os


def _give_kernels_a_home() -> None:
    """numba caches beside the source or in the user's home, and refuses to compile if both are read-only."""
    places = (__path__[0], os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~"))  # noqa: PTH111
    if "NUMBA_CACHE_DIR" in os.environ or any(os.access(place, os.W_OK) for place in places):
        return
    import atexit
    import shutil
    import tempfile

    os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(prefix="mortality-monitor-")
    atexit.register(shutil.rmtree, os.environ["NUMBA_CACHE_DIR"], ignore_errors=True)


_give_kernels_a_home()
