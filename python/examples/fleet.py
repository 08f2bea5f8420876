"""Smooths a fleet on Dask. Give a scheduler's address, or none for a cluster on this machine.

python fleet.py [tcp://scheduler:8786]
"""

import sys

import numpy as np
from dask.distributed import Client, LocalCluster

import retrodict as rd


def vehicle(motion: rd.Motion, number: int) -> rd.Problem:
    """Stands in for reading one vehicle's log."""
    times = np.arange(200.0)
    radar = rd.Sensor(
        lambda x, t: [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])],
        times,
        np.zeros((200, 2)),
        std=[5, 0.01],
        angles=[1],
    )
    return rd.Problem(motion, radar, prior=rd.Prior([2000, 0, 0, 10], std=[100, 100, 3, 3])).simulate(seed=number)[1]


def smooth_fleet(client: Client, problems: list[rd.Problem], batch: int = 25) -> list[rd.Solution | rd.Error]:
    """Each task takes a batch, which its worker solves on all of its cores."""
    batches = [problems[first : first + batch] for first in range(0, len(problems), batch)]
    futures = client.map(rd.smooth_many, batches, pure=False)
    return [solution for future in futures for solution in future.result()]


def main(address: str | None) -> None:
    """Prints how many were solved."""
    problems = [vehicle(rd.Motion.constant_velocity(0.1), number) for number in range(100)]
    cluster = address or LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with Client(cluster) as client:
        solutions = smooth_fleet(client, problems)
        if address is None:
            client.shutdown()
    print(sum(isinstance(solution, rd.Solution) and solution.converged for solution in solutions), "of 100 converged")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else None)
