"""Times the fit of a trend and a season to statsmodels' Mauna Loa CO2 record, and ranges with drifting biases.

python python/benches/unknowns.py
"""

import time
import warnings

import numpy as np
import statsmodels.api as sm

import retrodict as rd

warnings.simplefilter("ignore")
CO2 = sm.datasets.co2.load_pandas().data["co2"].to_numpy()


def build(level: float, slope: float, season: float, variance: float) -> rd.Problem:
    motion = rd.Motion.stacked(rd.Motion.trend(level, slope), rd.Motion.season(52, season))
    return rd.Problem(motion, motion.sum(np.arange(len(CO2)), CO2, cov=[[variance]]))


def by_retrodict() -> list[float]:
    return list(rd.fit_noise(build, {"variance": 1, "level": 1, "slope": 1, "season": 1}).parameters.values())


def by_statsmodels() -> list[float]:
    return list(sm.tsa.UnobservedComponents(CO2, "lltrend", seasonal=52).fit(disp=0).params)


def solve_ranges(seed: int) -> tuple[float, float]:
    """The seconds that the default call takes, and the share of true coordinates within their 95% intervals."""
    steps, beacons = np.arange(8000), np.array([[-40, -35], [45, -30], [35, 40], [-30, 45]])
    ranges = rd.Sensor.range(0.1 * steps, 0.0 * steps, at=beacons[steps % 4], std=0.3, bias=rd.Bias(3, 30))
    truth, problem = rd.Problem(rd.Motion.damped_velocity(0.05, 5), ranges).simulate(seed)
    began, solution = time.perf_counter(), problem.smooth()
    return time.perf_counter() - began, float(
        np.mean(np.abs(solution.mean - truth)[:, :2] < 1.96 * solution.std[:, :2])
    )


def main() -> None:
    seconds, covered = np.transpose([solve_ranges(seed) for seed in range(20)])
    print(f"ranges: {seconds.mean():.2f} s, at most {seconds.max():.2f} s, and {covered.mean():.1%} covered\n")
    print("| library | seconds | variances of the readings, level, slope and season |\n|---|---:|---|")
    for name, fit in ("retrodict", by_retrodict), ("statsmodels", by_statsmodels):
        began, levels = time.perf_counter(), fit()
        print(f"| {name} | {time.perf_counter() - began:.1f} | {', '.join(f'{level:.3g}' for level in levels)} |")


if __name__ == "__main__":
    main()
