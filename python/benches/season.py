"""Times the fit of a trend and a weekly season to the Mauna Loa CO2 record, beside statsmodels, which has the data.

python python/benches/season.py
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


def main() -> None:
    print("| library | seconds | variances of the readings, level, slope and season |\n|---|---:|---|")
    for name, fit in ("retrodict", by_retrodict), ("statsmodels", by_statsmodels):
        began, levels = time.perf_counter(), fit()
        print(f"| {name} | {time.perf_counter() - began:.1f} | {', '.join(f'{level:.3g}' for level in levels)} |")


if __name__ == "__main__":
    main()
