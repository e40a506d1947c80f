"""A place for the libraries' caches where the home directory cannot be written, as in some containers."""

import atexit
import os
import shutil
import tempfile


def find_a_place() -> None:
    """PyTensor and ArviZ would otherwise fail on import. The user's own settings stay."""
    if os.access(os.path.expanduser("~"), os.W_OK) or "BAYESMORT_CACHES" in os.environ:
        return
    # Processes that this one starts inherit the place.
    folder = os.environ["BAYESMORT_CACHES"] = tempfile.mkdtemp(prefix="bayesmort-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR"):
        os.environ.setdefault(name, folder)
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}".rstrip(",")
