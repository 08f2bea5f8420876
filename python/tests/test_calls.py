"""Data of every kind, errors, interrupts, pickles and many tracks."""

import _thread
import multiprocessing
import pickle
import re
import signal
import subprocess
import sys
import sysconfig
import threading
from io import StringIO
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import retrodict as rd

matplotlib.use("Agg")
ROOT = Path(__file__).parents[2]
MOTION, TIMES = rd.Motion.constant_velocity(0.5), np.arange(6)
VALUES = np.array([[0, 1], [1, 1], [2, np.nan], [4, 0], [4, 2], [5, 1]])


def solve(times=TIMES, values=VALUES, **noise):
    return rd.smooth(MOTION, rd.Sensor.position(times, values, **(noise or {"std": 1})))


def test_every_kind_of_data_gives_the_same_result():
    dates = pd.date_range("2024-03-31 01:59:57", periods=6, freq="s", tz="Europe/Berlin")
    kinds = [
        (TIMES.tolist(), [[None if np.isnan(value) else value for value in row] for row in VALUES]),
        (TIMES.astype(np.uint8), np.asfortranarray(VALUES).astype(">f4")),
        (TIMES[::-1], np.ma.array(np.nan_to_num(VALUES).astype(int), mask=np.isnan(VALUES))[::-1]),
        (dates, pd.DataFrame(VALUES).astype("Int64")),
        (dates.to_series(), VALUES),
        (list(dates.to_pydatetime()), VALUES),
        (dates - dates[0], VALUES),
    ]
    for times, values in kinds:
        assert_allclose(solve(times, values).mean, solve().mean, atol=1e-12)
    assert solve(dates).times[3] == np.datetime64("2024-03-31T01:00:00")
    for noise in {"std": [1, 1]}, {"std": np.ones(6)}, {"std": VALUES * 0 + 1}, {"cov": np.tile(np.eye(2), (6, 1, 1))}:
        assert_allclose(solve(**noise).covariance, solve().covariance, atol=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve(values=VALUES.T), r"\(2, 6\).*\(6, columns\)"),
        (lambda: solve(TIMES[:2], VALUES[:2], std=[1, 2]), r"\(1, 2\) or \(2, 1\)"),
        (lambda: solve(std=[1, 2, 3]), r"\(3,\).*\(2,\)"),
        (lambda: solve(cov=[1, 2]), r"\(2,\).*\(2, 2\)"),
        (lambda: solve(std=-1), "negative"),
        (lambda: solve(values=VALUES + 1j), "real"),
        (lambda: solve(values=VALUES + np.inf), "not finite"),
        (lambda: solve(times=TIMES * np.nan), "not finite"),
        (lambda: solve([], np.zeros((0, 2))), "no steps"),
        (lambda: solve(TIMES[:1], VALUES[:1]), "do not determine"),
        (lambda: rd.smooth(rd.Motion.linear(np.ones((6, 1, 1)), [[1]]), times=TIMES), r"\(6, 1, 1\).*\(5, 1, 1\)"),
        (lambda: rd.smooth(MOTION, rd.Sensor.linear([[1, 0]], TIMES, TIMES, std=1)), r"\(1, 2\).*\(1, 4\)"),
        (lambda: rd.smooth(MOTION, rd.Sensor(lambda x, t: x, TIMES, VALUES, std=1)), r"\(4,\).*\(2,\)"),
        (lambda: rd.smooth(MOTION, times=TIMES, prior=rd.Prior([0], std=1)), r"\(1,\).*\(4,\)"),
        (lambda: rd.smooth(MOTION, times=TIMES, method="newton"), "lm-ipls"),
        (lambda: rd.Motion.random_walk(1, dimensions=10**12), "from 1"),
    ],
)
def test_bad_input_is_an_error_that_says_why(call, message):
    with pytest.raises(rd.Error, match=message):
        call()


def test_doubts_are_warnings_and_outliers_show():
    wild = np.column_stack([np.arange(40.0), np.where(np.arange(40) == 9, 500, 0)])
    with pytest.warns(rd.TrustWarning, match="residuals") as caught:
        assert "warning" in repr(solve(np.arange(40), wild))
    assert caught[0].filename == __file__
    residuals = solve(np.arange(40), wild, std=1, loss="cauchy").residuals
    assert_array_equal(residuals["index"][residuals["weight"] < 0.01], [9])


def endless(steps):
    times = 0.1 * np.arange(steps)
    motion = rd.Motion.discrete(lambda x, t, dt: np.sin(x), cov=[1])
    return rd.Problem(motion, rd.Sensor.position(times, np.cos(times), std=1))


@pytest.fixture
def ctrl_c_interrupts():
    # A shell starts a background job with SIGINT ignored, and the solve would then never end.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("ctrl_c_interrupts")
@pytest.mark.parametrize("steps", [100, 5000])
def test_a_solve_frees_the_gil_shows_progress_and_stops_on_ctrl_c(steps):
    shown, is_running = [], threading.Event()
    # The other thread can interrupt only if it gets the GIL.
    threading.Thread(target=lambda: is_running.wait() and _thread.interrupt_main()).start()
    with pytest.raises(KeyboardInterrupt):
        options = {"method": "ieks", "start": "first-pass", "tolerance": 0, "max_iterations": 10**9}
        endless(steps).smooth(progress=lambda *told: (shown.append(told), is_running.set()), **options)
    assert shown


def test_everything_pickles():
    sensor = rd.Sensor(lambda x, t: np.eye(2, 4) @ x, TIMES, VALUES, std=1)
    motion = rd.Motion.continuous(lambda x, t: [x[2], x[3], 0, 0], [0, 0, 0.5, 0.5])
    problem = pickle.loads(pickle.dumps(rd.Problem(*pickle.loads(pickle.dumps((motion, sensor))))))
    assert_allclose(pickle.loads(pickle.dumps(problem.smooth())).covariance, solve().covariance, atol=1e-8)


def test_covariances_can_be_skipped():
    sensor, whole = rd.Sensor.position(TIMES, VALUES, std=1), solve()
    hasty = pickle.loads(pickle.dumps(rd.smooth(MOTION, sensor, covariances=False)))
    assert_array_equal(hasty.mean, whole.mean)
    assert list(hasty.to_frame()) == hasty.names and len(hasty.plot().axes) == 4
    with pytest.raises(rd.Error, match="covariances=False"):
        _ = hasty.std
    stack = rd.smooth_stack(MOTION, rd.Sensor.position(TIMES, [VALUES] * 3, std=1), covariances=False)
    assert_array_equal(stack.mean, [whole.mean] * 3)
    assert stack.std.shape == (3, 6, 4) and np.isnan(stack.std).all()
    radar = ROOT / "examples/data/radar.csv", ROOT / "examples/data/radar.toml"
    table, expected = rd.smooth_table(*radar, covariances=False), rd.smooth_table(*radar)
    pd.testing.assert_frame_equal(table, expected[[name for name in expected if not name.startswith("std_")]])
    with pytest.raises(rd.Error, match="both skipped and written"):
        rd.smooth_table(*radar, covariances=False, covariance=True)


def test_a_function_that_is_not_traced_can_say_that_it_is_linear():
    def smooth(motion, predict):
        return rd.smooth(motion, rd.Sensor(predict, TIMES, VALUES[:, 0], std=1, trace=False, linear=True))

    expected = rd.smooth(rd.Motion.random_walk(0.5, dimensions=1), rd.Sensor.position(TIMES, VALUES[:, 0], std=1))
    for motion in (
        rd.Motion.discrete(lambda x, t, dt: x, [0.5], trace=False, linear=True),
        rd.Motion.continuous(lambda x, t: 0 * x, [0.5], trace=False, linear=True),
    ):
        found = smooth(motion, lambda x, t: x)
        assert_allclose(np.hstack([found.mean, found.std]), np.hstack([expected.mean, expected.std]), rtol=1e-9)
        assert len(found.history) == 1
        with pytest.raises(rd.Error, match="says that it is linear"):
            smooth(motion, lambda x, t: x**2)


def many(_):
    return len(rd.smooth_many([rd.Problem(MOTION, rd.Sensor.position(TIMES, VALUES, std=1))] * 4))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_many_tracks_agree_with_one_at_a_time_also_after_a_fork():
    values = np.stack([VALUES, VALUES[::-1], VALUES * np.nan])
    with pytest.warns(rd.TrustWarning, match="1 of 3 tracks could not be solved"):
        stack = rd.smooth_stack(MOTION, rd.Sensor.position(TIMES, values, std=1))
        solutions = rd.smooth_many(rd.Problem(MOTION, rd.Sensor.position(TIMES, own, std=1)) for own in values)
    for mean in stack.mean[1], solutions[1].mean:
        assert_array_equal(mean, solve(values=values[1]).mean)
    assert np.isnan(stack.mean[2]).all() and list(stack.errors) == [2] and isinstance(solutions[2], rd.Error)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(many, [0]).get(60) == [4]


def test_an_imu_aligns_itself_and_its_clock_is_found():
    stamps, times = np.arange(-1, 31, 0.01), np.arange(31.0)

    def path(t, order):
        return np.column_stack([20 * rate**order * np.sin(rate * t + order * np.pi / 2) for rate in (0.5, 0.8, 0.3)])

    fixes = rd.Sensor.position(times, path(times, 0), std=0.02, lever_arm=[0, 0, 0])
    force = (path(stamps + 0.15, 2) + [0, 0, 9.80665])[:, [1, 2, 0]]

    def build(offset):
        noise = {"accelerometer_noise": 0.01, "gyroscope_noise": 1e-4}
        return rd.Problem(rd.Motion.inertial(stamps, force, 0 * force, clock_offset=offset, **noise), fixes)

    assert_allclose(rd.fit_offset(build).offset, 0.15, atol=0.005)
    solution = build(0.15).smooth()
    assert_allclose(solution.between([7.5])[0][0, :3], path(np.array([7.5]), 0)[0], atol=0.01)
    assert "std_rz" in solution.to_frame() and len(solution.plot("x", "qw").axes) == 2


def test_a_table_is_what_the_command_writes(tmp_path):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-01", periods=200, freq="10s", tz="Europe/Berlin")
    north = np.cumsum(np.cumsum(rng.normal(0, 1e-5, 200))) + rng.normal(0, 3e-5, 200)
    frame = pd.DataFrame({"mmsi": np.repeat([7, 8], 100), "lat": 47 + north, "lon": 8 + north[::-1]}, index=times)
    frame.rename_axis("time").to_csv(tmp_path / "log.csv")
    command = [Path(sysconfig.get_path("scripts")) / "retrodict", "smooth", tmp_path / "log.csv"]
    expected = pd.read_csv(StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout))
    table = rd.smooth_table(frame)
    assert list(table) == list(expected) and (table.time == times).all() and table.mmsi.dtype == np.int64
    assert_allclose(table.iloc[:, 2:], expected.iloc[:, 2:], atol=1e-9)
    assert_array_equal(rd.smooth_table(tmp_path / "log.csv", table.attrs["model"]).vx, table.vx)
    with pytest.raises(rd.Error, match="`a`, `b`"):
        rd.smooth_table({"a": [1, 2], "b": [3, 4]})


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/python.md", "docs/posterior.md", "docs/fitting.md", "docs/densities.md", "docs/switching.md"],
)
def test_the_manuals_code_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def test_a_fleet_runs_on_a_local_dask_cluster():
    run = subprocess.run(
        [sys.executable, ROOT / "python/examples/fleet.py"], capture_output=True, text=True, timeout=300
    )
    assert run.stdout == "100 of 100 converged\n", run.stderr


def test_a_sensor_must_have_the_dimensions_of_a_ready_made_motion():
    for sensor in rd.Sensor.velocity(TIMES, np.ones(6), std=1), rd.Sensor.position(TIMES, np.ones((6, 3)), std=1):
        with pytest.raises(rd.Error, match="dimensions"):
            rd.smooth(MOTION, rd.Sensor.position(TIMES, VALUES, std=1), sensor)


def test_sensors_made_in_a_loop_keep_their_own_variables():
    sensors = [rd.Sensor(lambda x, t: x[0] + own, TIMES, np.full(6, 5 + own), std=1) for own in (0, 2)]  # noqa: B023
    assert_allclose(rd.smooth(rd.Motion.random_walk(1, dimensions=1), *sensors).mean, 5)


def test_times_that_differ_by_rounding_are_warned_of_where_each_step_counts():
    sensors = [rd.Sensor.position(times, TIMES, std=1) for times in (TIMES * 0.1, TIMES / 10)]
    with pytest.warns(rd.TrustWarning, match="rounding"):
        rd.Problem(rd.Motion.discrete(lambda x, t, dt: x + 1, cov=[0.1]), *sensors)


def test_a_time_zone_comes_back_and_cannot_be_mixed_with_none():
    dates = pd.date_range("2024", periods=6, freq="s", tz="Europe/Berlin")
    assert solve(dates).to_frame().index.equals(dates.as_unit("ns"))
    with pytest.raises(rd.Error, match="time zone"):
        rd.smooth(MOTION, *(rd.Sensor.position(own, VALUES, std=1) for own in (dates, dates.tz_localize(None))))


def mirrored(values=(9.1, 8.9, 9.0)):
    return rd.Motion.random_walk(1e-3, dimensions=1), rd.Sensor(lambda x, t: x[0] ** 2, [0, 1, 2], values, std=0.1)


def test_a_rival_is_returned_and_its_warning_has_a_kind():
    with pytest.warns(rd.RivalMinimumWarning):
        solution = pickle.loads(pickle.dumps(rd.smooth(*mirrored(), guess=[-1])))
    (rival,), (doubt,) = solution.rivals, solution.warnings
    assert doubt.kind == rd.RivalMinimumWarning.kind == "rival-minimum" and "fits nearly as well" in doubt
    assert_allclose(solution.mean, -3, atol=0.02)
    assert_allclose(rival.mean, -solution.mean[rival.steps], atol=0.01)
    assert rival.log_odds < 0.1
    with pytest.warns(rd.RivalMinimumWarning, match="2 of 2 tracks"):
        stack = rd.smooth_stack(*mirrored(np.full((2, 3, 1), 9.0)))
    assert stack.warnings[1][0].kind == "rival-minimum"


def test_ctrl_c_is_heard_within_one_pass_of_the_integrator():
    # A pass over this stiff log takes minutes, and so does building its problem.
    motion = rd.Motion.continuous(lambda x, t: [-2e5 * (x[0] - np.sin(t) + x[0] ** 3)], [1.0])
    sensor = rd.Sensor(lambda x, t: x[0], np.arange(1e5), np.zeros(100_000), std=1)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        rd.smooth(motion, sensor)
