"""The demo's files, and its run."""

from collections.abc import Callable
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor import pipeline
from monitor.demo.scheme import simulated_members
from monitor.inputs.basis import read_basis
from monitor.result import Result

LIVES = 20_000
SHIFT_YEAR, SHIFTED_FACTOR = 2021, 0.8


def demo_files(lives: int = LIVES) -> dict[str, bytes]:
    """The study and its member file, by name."""
    basis = read_basis({"M": "soa:3534", "F": "soa:3533"})
    members = simulated_members(
        basis, lives, 2016, 2025, lambda time: 1 if time < SHIFT_YEAR else SHIFTED_FACTOR, 1
    )
    return {
        "study.toml": resources.files("monitor.demo").joinpath("study.toml").read_bytes(),
        "simulated_members.csv": members.to_csv(index=False, lineterminator="\n").encode(),
    }


def run_demo(progress: Callable[[str], None]) -> tuple[Result, dict[str, bytes]]:
    """The result, and the input files to keep beside it so that a user can change them and run again."""
    progress("Simulating a pension scheme")
    files = demo_files()
    with TemporaryDirectory() as folder:
        for name, content in files.items():
            (Path(folder) / name).write_bytes(content)
        return pipeline.run(Path(folder) / "study.toml", progress=progress), files
