"""Times GTSAM on the logs of `examples/inertial.rs`, from the start that our "given start" has.

    python benches/peers/gtsam_inertial.py FOLDER

It counts preintegration, optimisation and all marginals. Reading and converting the files is left out.
"""

import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gtsam
import numpy as np
from gtsam.symbol_shorthand import B, V, X
from numpy.typing import NDArray

Array = NDArray[np.float64]
#: The specific force, the angular rate and how long they last.
Piece = tuple[Array, Array, float]


@dataclass
class Setting:
    """Each pair is for the accelerometer and the gyroscope."""

    gravity: float
    densities: tuple[float, float]
    walks: tuple[float, float]
    lever_arm: tuple[float, float, float]


SETTINGS = {
    "drive": Setting(9.7968, (0.01, 0.001), (0.001, 2e-5), (0.0, -0.05, 0.0)),
    "handheld": Setting(9.81, (0.0084, 0.00048), (0.00086, 2.2e-5), (0.0, 0.0, 0.0)),
}


def pieces_between(imu: Array, start: float, end: float) -> list[Piece]:
    """The signal is linear between samples, so each piece takes its value in the middle."""
    edges = np.concatenate([[start], imu[(imu[:, 0] > start) & (imu[:, 0] < end), 0], [end]])
    middles = (edges[1:] + edges[:-1]) / 2
    values = np.column_stack([np.interp(middles, imu[:, 0], column) for column in imu[:, 1:].T])
    return [(row[:3].copy(), row[3:].copy(), float(dt)) for row, dt in zip(values, np.diff(edges), strict=True)]


def preintegrate(setting: Setting, intervals: list[list[Piece]]) -> list[Any]:
    parameters = gtsam.PreintegrationParams.MakeSharedU(setting.gravity)
    parameters.setAccelerometerCovariance(setting.densities[0] ** 2 * np.eye(3))
    parameters.setGyroscopeCovariance(setting.densities[1] ** 2 * np.eye(3))
    parameters.setIntegrationCovariance(1e-12 * np.eye(3))
    increments = [gtsam.PreintegratedImuMeasurements(parameters) for _ in intervals]
    for increment, pieces in zip(increments, intervals, strict=True):
        for piece in pieces:
            increment.integrateMeasurement(*piece)
    return increments


def graph_and_start(setting: Setting, increments: list[Any], reference: Array, fixes: Array) -> tuple[Any, Any]:
    graph, start, zero = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.imuBias.ConstantBias()
    sigmas = gtsam.noiseModel.Diagonal.Sigmas
    graph.add(gtsam.PriorFactorConstantBias(B(0), zero, sigmas(np.repeat([0.2, 0.01], 3))))
    for k, increment in enumerate(increments):
        graph.add(gtsam.ImuFactor(X(k), V(k), X(k + 1), V(k + 1), B(k), increment))
        walk = sigmas(np.repeat(setting.walks, 3) * np.sqrt(increment.deltaTij()))
        graph.add(gtsam.BetweenFactorConstantBias(B(k), B(k + 1), zero, walk))
    for k, fix in zip(np.searchsorted(reference[:, 0], fixes[:, 0] - 1e-3), fixes, strict=True):
        graph.add(gtsam.GPSFactorArm(X(k), fix[1:], np.array(setting.lever_arm), sigmas(np.full(3, 0.02))))
    turn = gtsam.Rot3.Expmap(np.array([0.02, -0.02, 0.1]))
    for k, row in enumerate(reference):
        start.insert(X(k), gtsam.Pose3(turn * gtsam.Rot3.Quaternion(*row[4:8]), row[1:4]))
        start.insert(V(k), row[8:11])
        start.insert(B(k), zero)
    return graph, start


def call_overhead(intervals: list[list[Piece]]) -> float:
    """The seconds of as many calls with the same kind of arguments, to a constructor that does next to nothing."""
    began = time.perf_counter()
    for pieces in intervals:
        for force, rate, _ in pieces:
            gtsam.imuBias.ConstantBias(force, rate)
    return time.perf_counter() - began


def run(folder: Path, name: str) -> None:
    setting, files = SETTINGS[name], ("imu", "fixes", "withheld", "reference")
    imu, fixes, withheld, reference = (np.loadtxt(folder / f"{file}.csv", delimiter=",", skiprows=1) for file in files)
    intervals = [pieces_between(imu, *pair) for pair in zip(reference[:-1, 0], reference[1:, 0], strict=True)]
    best = np.full(5, np.inf)
    for _ in range(5):
        marks = [time.perf_counter()]
        increments = preintegrate(setting, intervals)
        marks.append(time.perf_counter())
        graph, start = graph_and_start(setting, increments, reference, fixes)
        marks.append(time.perf_counter())
        result = gtsam.GaussNewtonOptimizer(graph, start).optimize()
        marks.append(time.perf_counter())
        marginals = gtsam.Marginals(graph, result)
        for key in result.keys():  # noqa: SIM118
            marginals.marginalCovariance(key)
        marks.append(time.perf_counter())
        best = np.minimum(best, 1e3 * np.append(np.diff(marks), call_overhead(intervals)))
    steps = np.searchsorted(reference[:, 0], withheld[:, 0] - 1e-3)
    found = np.array([result.atPose3(X(k)).transformFrom(np.array(setting.lever_arm)) for k in steps])
    error = np.sqrt(np.mean(np.sum((found - withheld[:, 1:]) ** 2, axis=1)))
    times = " | ".join(f"{part:.0f}" for part in (*best[:4], best[:4].sum(), best[1] + best[4]))
    print(f"| {name} | {error:.3f} m | {times} |")


if __name__ == "__main__":
    print("| log | RMSE in the outages | preintegration, ms | graph | optimisation | marginals | all | Python calls |")
    print("|---|" + "---:|" * 7)
    for log in SETTINGS:
        run(Path(sys.argv[1]) / "inertial" / log, log)
