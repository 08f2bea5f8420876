//! Stacked motions, their parts, and biases, against the same models written out as matrices.

use approx::assert_relative_eq;
use nalgebra::DMatrix;
use retrodict::Error;
use retrodict::model::{MatrixMut, MotionModel};
use retrodict::prelude::*;

fn assert_same(a: &Solution, b: &Solution, steps: impl Iterator<Item = (usize, usize)>, tolerance: f64) {
    assert_relative_eq!(a.log_likelihood(), b.log_likelihood(), epsilon = tolerance);
    for (k, other) in steps {
        assert_relative_eq!(a.mean(k), b.mean(other), epsilon = tolerance);
        assert_relative_eq!(a.covariance(k).unwrap(), b.covariance(other).unwrap(), epsilon = tolerance);
    }
}

/// Those of one step.
fn matrices(motion: &dyn MotionModel, dt: f64) -> [DMatrix<f64>; 2] {
    let (n, step) = (motion.state_size(), Step::new(0, 0.0, dt));
    let [mut transition, mut noise, mut extra] = [(); 3].map(|()| vec![0.0; n * n]);
    motion.linearize(step, &vec![0.0; n], &mut vec![0.0; n], &mut MatrixMut::from_rows(&mut transition, n));
    motion.noise(step, &mut MatrixMut::from_rows(&mut noise, n));
    motion.state_noise(step, &vec![0.0; n], &mut MatrixMut::from_rows(&mut extra, n));
    [
        DMatrix::from_row_slice(n, n, &transition),
        DMatrix::from_row_slice(n, n, &noise) + DMatrix::from_row_slice(n, n, &extra),
    ]
}

#[test]
fn the_parts_solve_their_differential_equations() {
    let integrated = |rates: [&str; 2], densities: [f64; 2]| {
        let mut formulas = Formulas::with_states(["a", "b"]);
        let terms = rates.map(|text| formulas.parse(text).unwrap());
        formulas.continuous(&terms, Covariance::variances(densities))
    };
    let cases: [(Box<dyn MotionModel>, _); 4] = [
        (Box::new(Trend::new(0.3, 0.02)), integrated(["b", "0"], [0.3, 0.02])),
        (Box::new(Drift::new([2.0, 3.0], 4.0)), integrated(["-a / 4", "-b / 4"], [2.0, 4.5])),
        (Box::new(Cycle::new(7.0, 0.3)), integrated(["2 * pi / 7 * b", "-2 * pi / 7 * a"], [0.3; 2])),
        (
            Box::new(Cycle::new(7.0, 0.3).time_constant(5.0)),
            integrated(["2 * pi / 7 * b - a / 5", "-2 * pi / 7 * a - b / 5"], [0.3; 2]),
        ),
    ];
    for ((part, equation), dt) in cases.iter().flat_map(|case| [0.01, 2.5].map(|dt| (case, dt))) {
        for (found, expected) in matrices(part, dt).iter().zip(&matrices(equation, dt)) {
            assert_relative_eq!(found, expected, epsilon = 1e-6);
        }
    }
}

#[test]
fn a_season_passes_over_a_gap_as_it_would_over_missing_values() {
    let is_kept = |k: &u32| !matches!(k, 9 | 20..=22 | 30..=40);
    let reading = |k: u32| (f64::from(k), [is_kept(&k).then(|| f64::from(k % 4) + f64::from(k * k).sin())]);
    let stack = Stacked::new().with(RandomWalk::new(1, 0.1)).with(Season::new(4, 0.2));
    let solve = |motion: Box<dyn MotionModel>, steps: Vec<u32>| {
        let sensor = Sensor::new(stack.sum(), Covariance::std([0.5])).measurements(steps.into_iter().map(reading));
        Smoother::new().smooth(&Problem::builder(motion).sensor(sensor).build().unwrap()).unwrap()
    };
    let transition = matrix![1.0, 0.0, 0.0, 0.0; 0.0, -1.0, -1.0, -1.0; 0.0, 1.0, 0.0, 0.0; 0.0, 0.0, 1.0, 0.0];
    let written =
        solve(Box::new(LinearMotion::new(&transition, Covariance::variances([0.1, 0.2, 0.0, 0.0]))), (0..60).collect());
    let kept = Vec::from_iter((0..60).filter(is_kept));
    assert_same(
        &solve(Box::new(stack.clone()), kept.clone()),
        &written,
        kept.into_iter().map(|k| k as usize).enumerate(),
        1e-9,
    );

    let uneven = Problem::builder(stack.clone()).times([0.0, 1.0, 2.0, 2.5, 3.5]).build();
    let readings = Sensor::new(stack.sum(), Covariance::std([0.5])).measurements((0..8).map(reading));
    assert!(
        Problem::builder(stack.clone()).sensor(readings).times((0..16).map(|k| 0.5 * f64::from(k))).build().is_err()
    );
    assert!(matches!(uneven, Err(Error::InvalidModel { .. })), "{uneven:?}");
}

#[test]
fn each_beacon_has_a_bias_as_if_the_motion_had_been_rewritten() {
    let (beacons, times) = ([[0.0, 0.0], [50.0, 0.0], [20.0, 40.0]], Vec::from_iter((0..90).map(f64::from)));
    let range = |[x, y]: [f64; 2], index: usize| (x - beacons[index % 3][0]).hypot(y - beacons[index % 3][1]);
    let log = || {
        (0..).zip(&times).map(|(k, &t)| (t, [range([10.0 + 0.2 * t, 15.0], k) + (k % 3) as f64 + 0.2 * (t * t).sin()]))
    };
    let noise = || Covariance::std([0.2]);
    let ready = Sensor::new(Range::new(Beacons::per_measurement((0..90).map(|k| beacons[k % 3]))), noise());
    let builder = Problem::builder(RandomWalk::new(2, 0.05)).prior([10.0, 15.0], Covariance::std([1.0; 2]));
    let problem = builder.sensor(ready.measurements(log()).bias(Bias::new([1.5]).time_constant(40.0))).build().unwrap();
    assert_eq!(problem.biases(0), 2..5);

    let kept = (-1.0_f64 / 40.0).exp();
    let (transition, gained) = (SVector::from([1.0, 1.0, kept, kept, kept]), 2.25 * (1.0 - kept * kept));
    let motion = LinearMotion::new(
        &SMatrix::from_diagonal(&transition),
        Covariance::variances([0.05, 0.05, gained, gained, gained]),
    );
    let own = SensorFn::new(move |at: Reading, x: [f64; 5]| {
        [(x[0] - beacons[at.index % 3][0]).hypot(x[1] - beacons[at.index % 3][1]) + x[2 + at.index % 3]]
    });
    let builder =
        Problem::builder(motion).prior([10.0, 15.0, 0.0, 0.0, 0.0], Covariance::std([1.0, 1.0, 1.5, 1.5, 1.5]));
    let written = builder.sensor(Sensor::new(own, noise()).measurements(log())).build().unwrap();
    for method in [Method::LsIeks, Method::LsIpls] {
        let [a, b] = [&problem, &written]
            .map(|problem| Smoother::new().method(method).start(Start::FirstPass).smooth(problem).unwrap());
        assert_same(&a, &b, (0..90).map(|k| (k, k)), 1e-4);
    }
}

#[test]
fn a_constant_bias_leaves_the_models_of_a_fixed_size_as_they_are() {
    let level = || Sensor::new(SensorFn::new(|_, [x]: [f64; 1]| [x]).linear(), Covariance::std([1.0]));
    let readings = |value: f64| (0..10).map(move |k| (f64::from(k), [value]));
    let builder = Problem::builder(RandomWalk::new(1, 0.0)).sensor(level().measurements(readings(5.0)));
    let solution = Smoother::new()
        .smooth(&builder.sensor(level().bias(Bias::new([2.0])).measurements(readings(8.0))).build().unwrap())
        .unwrap();
    assert_relative_eq!(solution.mean(9)[1], 3.0 * 4.0 / 4.2, epsilon = 1e-9);
    assert_relative_eq!(
        solution.predict(&level(), &[12.0]).unwrap()[0].mean()[0],
        solution.mean(9)[0],
        epsilon = 1e-12
    );
    assert!(solution.predict(&level().bias(Bias::new([2.0])), &[12.0]).is_err());

    for bias in
        [Bias::new([0.0]), Bias::new([1.0, 2.0]), Bias::new([1.0]).by([0, 1]), Bias::new([1.0]).time_constant(-1.0)]
    {
        let problem =
            Problem::builder(RandomWalk::new(1, 1.0)).sensor(level().bias(bias).measurements(readings(0.0))).build();
        assert!(matches!(problem, Err(Error::InvalidModel { .. })), "{problem:?}");
    }
}

#[test]
fn stacked_motions_keep_their_angles_and_their_noise() {
    let odometry = Vec::from_iter((0..40).map(|k| (f64::from(k), [1.0, 0.3])));
    let vehicle = || Unicycle::new(odometry.clone(), 1e-3, 1e-4).with_odometry_noise(0.1, 0.01);
    let fixes =
        Vec::from_iter((0..40).map(f64::from).map(|t| (t, [(0.3 * t).sin() / 0.3, (1.0 - (0.3 * t).cos()) / 0.3])));
    let solve = |motion: Box<dyn MotionModel>, first: usize| {
        let model = LinearSensor::new(&DMatrix::from_fn(2, first + 3, |i, j| f64::from(j == first + i)));
        let builder = Problem::builder(motion).prior(vec![0.0; first + 3], Covariance::std(vec![1.0; first + 3]));
        let problem =
            builder.sensor(Sensor::new(model, Covariance::std([0.1; 2])).measurements(fixes.clone())).build().unwrap();
        Smoother::new().method(Method::LsIeks).tolerance(1e-9).smooth(&problem).unwrap()
    };
    let (alone, stacked) =
        (solve(Box::new(vehicle()), 0), solve(Box::new(Stacked::new().with(Trend::new(1.0, 1.0)).with(vehicle())), 2));
    assert_relative_eq!(stacked.log_likelihood(), alone.log_likelihood(), epsilon = 1e-6);
    (0..40).for_each(|k| assert_relative_eq!(&stacked.mean(k)[2..], alone.mean(k), epsilon = 1e-7));
}
