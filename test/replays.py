"""Recordings to replay, and the results of `qcbound replay`, for tests."""

import json
from typing import NamedTuple

import numpy as np

from qcbound_ros.cli import main


class Results(NamedTuple):
    summary: dict
    estimates: np.ndarray


def simulated(folder, *options, name="city-industrial-rtk", duration=80):
    """Write a simulated CSV folder, and return the arguments that replay it."""
    assert main(["simulate", name, "--out", folder, "--duration", duration, *options]) == 0
    return [folder, "--config", folder / "parameters.yaml"]


def results(out):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    summary = json.loads((out / "summary.json").read_text(), parse_constant=refuse)
    return Results(summary, np.genfromtxt(out / "estimates.csv", delimiter=",", names=True))


def replayed(out, *arguments):
    assert main(["replay", *arguments, "--out", out]) == 0
    return results(out)


def contents(folder):
    """Every file under a folder, hidden ones included."""
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
