"""What every benchmark shares: timing, peak memory, and one way to print a result."""

import resource
import subprocess
import sys
import time


def best_time(work, repeats=3):
    """The shortest of several runs in seconds, and the last result. Warm compiled code up first."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def peak_gigabytes():
    """The most memory that this process has held so far."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def in_new_process(*arguments, env=None):
    """What Python prints when run with these arguments, for figures that need a fresh start."""
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=env).stdout


def show(what, figure, unit="x", *, at_least=None, at_most=None, detail=""):
    """Print one measured figure beside its target."""
    bounds = [f"{word} {bound:g}" for word, bound in (("at least", at_least), ("at most", at_most)) if bound]
    met = (at_least is None or figure >= at_least) and (at_most is None or figure <= at_most)
    verdict = f"  [{' and '.join(bounds)}: {'met' if met else 'MISSED'}]" if bounds else ""
    print(f"{what}: {figure:,.4g} {unit}{verdict}  {detail}".rstrip(), flush=True)
