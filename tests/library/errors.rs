//! Bad input is a typed error that names the item.

use retrodict::prelude::*;
use retrodict::{Error, Item, LineSearch, Marquardt, ProblemBuilder, Scaling, SigmaPoints};

fn gps() -> Sensor {
    Sensor::new(Position::new(2), Covariance::std([1.0; 2])).measurements([(0.0, [0.0, 0.0]), (1.0, [1.0, 1.0])])
}

fn walk() -> ProblemBuilder {
    Problem::builder(RandomWalk::new(2, 1.0)).sensor(gps())
}

fn with_third(time: f64, values: &[f64], noise: Covariance) -> ProblemBuilder {
    let mut sensor = gps();
    sensor.push_with_noise(time, values, &noise);
    walk().sensor(sensor)
}

#[test]
fn bad_problems_are_refused_by_name() {
    let unit = || Covariance::std([1.0; 2]);
    let late_noise = |noise: SMatrix<f64, 2, 2>| {
        Problem::builder(MotionFn::new(|_, x| x, move |step| if step.index == 1 { noise } else { SMatrix::identity() }))
            .times([0.0, 1.0, 2.0])
    };
    let cases = [
        (Problem::builder(RandomWalk::new(2, 1.0)), "the problem has no steps"),
        (Problem::builder(RandomWalk::new(0, 1.0)).times([0.0]), "the motion model is invalid: it has no components"),
        (Problem::builder(CoordinatedTurn::new(1.0, -1.0)), "`turn_noise` is -1"),
        (Problem::builder(Unicycle::new([(2.0, [f64::NAN, 0.0])], 1.0, 1.0)), "odometry at time 2 is not finite"),
        (Problem::builder(LinearMotion::new(&matrix![1.0, 2.0], unit())), "2 columns, but the state has 1"),
        (
            Problem::builder(MotionFn::new(|_, [x]| [x], |_| matrix![1.0]).with_angles([1])),
            "component 1 is declared an angle",
        ),
        (walk().prior([0.0], unit()), "the prior's mean has size 1, but 2 is needed"),
        (walk().prior([0.0, f64::NAN], unit()), "the prior's mean is not finite"),
        (walk().prior([0.0; 2], Covariance::matrix(&matrix![1.0, 0.0])), "the prior's covariance has size 1"),
        (walk().prior([0.0; 2], Covariance::std([1.0, -1.0])), "a variance is negative"),
        (walk().prior([0.0; 2], Covariance::matrix(&matrix![1.0, 0.5; 0.4, 1.0])), "not symmetric"),
        (walk().prior([0.0; 2], Covariance::matrix(&matrix![0.0, 1e-9; 1e-9, 1.0])), "not positive semi-definite"),
        (walk().times([3.0, f64::INFINITY]), "time stamp 1 is not finite"),
        (late_noise(matrix![1.0, 2.0; 2.0, 1.0]), "the process noise at step 1 is not a covariance"),
        (late_noise(matrix![1.0, 0.0; 0.0, f64::NAN]), "the process noise at step 1 is not finite"),
        (with_third(f64::NAN, &[0.0; 2], unit()), "the time of measurement 2 of sensor 1 is not finite"),
        (with_third(0.5, &[0.0; 3], unit()), "measurement 2 of sensor 1 (step 1) has size 3"),
        (with_third(0.5, &[0.0, f64::NAN], unit()), "measurement 2 of sensor 1 (step 1) is not finite"),
        (
            with_third(0.5, &[0.0; 2], Covariance::std([1.0])),
            "the noise of measurement 2 of sensor 1 (step 1) has size 1",
        ),
        (
            with_third(0.5, &[0.0; 2], Covariance::std([1.0, -2.0])),
            "the noise of measurement 2 of sensor 1 (step 1) is not a covariance",
        ),
        (
            walk().sensor(
                Sensor::new(Position::new(1), Covariance::std([0.0])).loss(Loss::CAUCHY).measurements([(0.0, [1.0])]),
            ),
            "a robust loss cannot",
        ),
        (walk().first_guess([0.0]), "has size 1"),
        (walk().sensor(gps().loss(Loss::Huber(0.0))), "`loss threshold` is 0"),
        (
            walk().sensor(Sensor::new(Position::new(3), Covariance::std([1.0; 3]))),
            "sensor 1 is invalid: it reads 3 components",
        ),
        (walk().sensor(Sensor::new(SensorFn::new(|_, [x]| [x]), Covariance::std([1.0]))), "it takes a state of size 1"),
        (
            walk().sensor(Sensor::new(Range::new(Beacons::per_measurement([[0.0; 2]])), Covariance::std([1.0]))),
            "1 beacons for 0 measurements",
        ),
    ];
    for (builder, expected) in cases {
        let message = builder.build().unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn bad_options_are_refused_by_name() {
    let (problem, new) = (walk().build().unwrap(), Smoother::new);
    let scaled = |matrices| new().marquardt(Marquardt::default().scaling(Scaling::Matrices(matrices)));
    let cases = [
        (new().tolerance(f64::NAN), "`tolerance` is NaN"),
        (new().inner_iterations(0), "`inner_iterations` is 0"),
        (new().marquardt(Marquardt::default().factor(1.0)), "`factor` is 1"),
        (new().marquardt(Marquardt::default().initial_lambda(-1.0)), "`initial_lambda` is -1"),
        (scaled(vec![]), "scaling matrices has size 0"),
        (scaled(vec![Covariance::std([1.0, 0.0])]), "must be positive definite"),
        (new().line_search(LineSearch::ArmijoWolfe { c1: 0.5, c2: 0.4 }), "`c2` is 0.4"),
        (new().sigma_points(SigmaPoints::unscented(1.0, 0.0, -2.0)), "`kappa` is -2"),
        (new().sigma_points(SigmaPoints::gauss_hermite(1)), "`order` is 1"),
        (new().start(Start::Given(Trajectory::new([[0.0; 2]]).unwrap())), "the trajectory has size 1, but 2"),
        (new().backend(Backend::Rts), "needs a prior on every component"),
    ];
    for (smoother, expected) in cases {
        let message = smoother.smooth(&problem).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    assert!(Trajectory::new([vec![0.0], vec![0.0, 1.0]]).is_err() && Trajectory::new([[f64::NAN]]).is_err());
}

#[test]
fn a_model_that_is_never_finite_is_named() {
    let broken = SensorFn::new(|reading, [x, _]| [if reading.index == 1 { f64::NAN } else { x }]);
    let sensor = Sensor::new(broken, Covariance::std([1.0])).measurements([(0.0, [0.0]), (1.0, [0.0])]);
    let motion = MotionFn::new(
        |step, [x, y]| [x, y / (step.index as f64 - 1.0) / 0.0_f64.powi(step.index as i32)],
        |_| SMatrix::identity(),
    );
    let negative =
        MotionFn::new(|_, x: [f64; 2]| x, |_| SMatrix::identity()).with_state_noise(|_, _| SMatrix::identity() * -2.0);
    let cases = [
        (walk().sensor(sensor), Item::Prediction { sensor: 1, index: 1, step: 1 }),
        (Problem::builder(motion).times([0.0, 1.0, 2.0]), Item::Motion { step: 1 }),
        (Problem::builder(negative).sensor(gps()), Item::ProcessNoise { step: 0 }),
    ];
    for (builder, expected) in cases {
        let problem = builder.prior([1.0; 2], Covariance::std([1.0; 2])).build().unwrap();
        for (backend, method) in
            crate::BACKENDS.into_iter().flat_map(|backend| [(backend, Method::Auto), (backend, Method::LmIpls)])
        {
            let error = Smoother::new().backend(backend).method(method).smooth(&problem).unwrap_err();
            assert!(
                matches!(error, Error::NotFinite { item, .. } | Error::NotCovariance { item, .. } if item == expected),
                "{error}"
            );
        }
    }
}
