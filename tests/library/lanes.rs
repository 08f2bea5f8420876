//! Stretches side by side in lanes, against the back ends that take one step at a time.

use std::sync::Arc;

use approx::assert_relative_eq;
use retrodict::model::{MatrixMut, MotionModel, SensorModel};
use retrodict::prelude::*;
use retrodict::{Error, models};

use crate::random::{Case, Random};
use crate::{distance, turn};

/// Every length up to five steps in a stretch, and those about the ends of the first and the second bundle.
fn lengths() -> impl Iterator<Item = usize> {
    (1..=41).chain([63, 64, 65, 497, 503, 504, 505, 513, 1007, 1008, 1009, 1025])
}

fn assert_agree(ours: &Solution, theirs: &Solution, context: &str) {
    assert!(distance(ours, theirs) < 1e-8, "{context}: {:e} from {}", distance(ours, theirs), theirs.backend());
    assert_relative_eq!(ours.cost(), theirs.cost(), epsilon = 1e-9, max_relative = 1e-9);
    assert_relative_eq!(ours.log_likelihood(), theirs.log_likelihood(), epsilon = 1e-8, max_relative = 1e-9);
}

#[test]
fn lanes_agree_with_the_sequential_solves_at_every_length() {
    let mut random = Random::new(1);
    for steps in lengths() {
        for method in [Method::Ieks, Method::LmIeks, Method::LsIpls] {
            let n = 1 + random.below(if steps < 100 { 17 } else { 10 });
            let case = Case::new(&mut random, n, steps);
            let problem = case.problem([Loss::Squared, Loss::Huber(0.5)][random.below(2)]);
            let smoother = Smoother::new().method(method).start(Start::Given(case.start())).max_iterations(2);
            let [lanes, others @ ..] =
                crate::BACKENDS.map(|backend| smoother.clone().backend(backend).smooth(&problem).unwrap());
            others.iter().for_each(|other| assert_agree(&lanes, other, &format!("{method}, n = {n}, K = {steps}")));
        }
    }
}

/// Shows the solver only what a model of one's own must have, so that it is evaluated step by step, as one dense block.
struct Plain<M: ?Sized>(Arc<M>);

impl MotionModel for Plain<dyn MotionModel> {
    fn state_size(&self) -> usize {
        self.0.state_size()
    }

    fn predict(&self, step: Step, state: &[f64], next: &mut [f64]) {
        self.0.predict(step, state, next);
    }

    fn linearize(&self, step: Step, state: &[f64], next: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.0.linearize(step, state, next, jacobian);
    }

    fn noise(&self, step: Step, covariance: &mut MatrixMut<'_>) {
        self.0.noise(step, covariance);
    }

    fn state_noise(&self, step: Step, state: &[f64], covariance: &mut MatrixMut<'_>) -> bool {
        self.0.state_noise(step, state, covariance)
    }

    fn angles(&self) -> &[usize] {
        self.0.angles()
    }

    fn times(&self) -> Vec<f64> {
        self.0.times()
    }
}

impl SensorModel for Plain<dyn SensorModel> {
    fn size(&self) -> usize {
        self.0.size()
    }

    fn predict(&self, reading: Reading, state: &[f64], value: &mut [f64]) {
        self.0.predict(reading, state, value);
    }

    fn linearize(&self, reading: Reading, state: &[f64], value: &mut [f64], jacobian: &mut MatrixMut<'_>) {
        self.0.linearize(reading, state, value, jacobian);
    }

    fn angles(&self) -> &[usize] {
        self.0.angles()
    }
}

type Models = (Arc<dyn MotionModel>, Vec<Arc<dyn SensorModel>>);

/// With every kind of function that has a form in lanes, one that has none, and values that change from step to step.
fn written_models(random: &mut Random, steps: usize) -> Models {
    let mut formulas = Formulas::with_states(["x", "v"]);
    let push = formulas.indexed(Vec::from_iter((0..steps).map(|_| random.between(-1.0, 1.0))));
    formulas.define("push", push);
    let mut parse = |texts: &str| Vec::from_iter(texts.split(';').map(|text| formulas.parse(text).unwrap()));
    let next = parse("x + dt * if(v < 0, v, tanh(v)); v * exp(-dt) - dt * sin(x) + dt * push * cos(t)");
    let noise = parse("0.1 * dt * (1 + abs(v)); 0; 0; 0.2 * dt");
    let seen = parse("hypot(x - 9, v) + log(2 + v^2); atan2(v + 8, x) / sqrt(2 + push)");
    (Arc::new(formulas.discrete(&next, &noise)), vec![Arc::new(formulas.sensor(&seen)), Arc::new(Position::new(1))])
}

fn models_in_lanes(random: &mut Random, times: &[f64]) -> Vec<Models> {
    let odometry =
        Vec::from_iter(times.iter().map(|&time| (time, [random.between(0.0, 1.0), random.between(-1.0, 1.0)])));
    let unicycle = Unicycle::new(odometry, 0.1, 0.05);
    let landmarks =
        Beacons::per_measurement(times.iter().map(|_| [random.between(20.0, 30.0), random.between(-9.0, 9.0)]));
    let dense =
        LinearMotion::new(&random.matrix(4, 4), Covariance::matrix(&random.covariance(4))).with_offset([0.1; 4]);
    let [position, range]: [Arc<dyn SensorModel>; 2] = [Arc::new(Position::new(2)), Arc::new(Range::new([30.0, 5.0]))];
    vec![
        (Arc::new(RandomWalk::new(3, 0.5)), vec![Arc::new(Position::new(3)), position.clone()]),
        (Arc::new(ConstantVelocity::new(2, 0.5)), vec![position.clone(), Arc::new(models::Velocity::new(2))]),
        (Arc::new(ConstantAcceleration::new(2, 0.5)), vec![position.clone(), range.clone()]),
        (
            Arc::new(DampedVelocity::new(2, 0.5, 3.0)),
            vec![position.clone(), Arc::new(RangeBearing::from_station([-40.0, 0.0]))],
        ),
        (
            Arc::new(CoordinatedTurn::new(0.5, 0.01)),
            vec![position.clone(), Arc::new(Bearing::from_station([40.0, 0.0]))],
        ),
        (
            Arc::new(unicycle.clone().along_arcs()),
            vec![Arc::new(RangeBearing::to_landmark(landmarks, 2)), position.clone()],
        ),
        (Arc::new(unicycle.with_odometry_noise(0.1, 0.1)), vec![position, range]),
        (Arc::new(dense), vec![Arc::new(LinearSensor::new(&random.matrix(2, 4)).with_offset([1.0, 2.0]))]),
        written_models(random, times.len()),
    ]
}

/// The first sensor measures at all `times`, and the others at some. Values go missing, and some have a noise of their
/// own. The state stays near zero.
fn ragged_log(seed: u64, times: &[f64], (motion, sensors): Models) -> Problem {
    let (mut random, n) = (Random::new(seed), motion.state_size());
    let mut builder =
        Problem::builder(motion).prior(vec![0.1; n], Covariance::std(vec![0.5; n])).times(times.iter().copied());
    for (number, model) in sensors.into_iter().enumerate() {
        let (size, has_own_noise) = (model.size(), random.below(3) == 0);
        let (mut sensor, mut value, mut count) =
            (Sensor::new(model.clone(), Covariance::std(vec![0.4; size])), vec![0.0; size], 0);
        for &time in times {
            if number == 0 || random.below(3) > 0 {
                model.predict(Reading::new(count, time), random.vector(n).scale(0.3).as_slice(), &mut value);
                let values = Vec::from_iter(value.iter().map(|&value| (random.below(5) > 0).then_some(value)));
                match has_own_noise {
                    true => sensor.push_with_noise(time, values, &Covariance::matrix(&random.covariance(size))),
                    false => sensor.push(time, values),
                }
                count += 1;
            }
        }
        builder = builder.sensor(sensor);
    }
    builder.build().unwrap()
}

#[test]
fn models_in_lanes_agree_with_the_same_models_step_by_step_on_ragged_logs() {
    let mut random = Random::new(2);
    for steps in lengths().filter(|steps| *steps < 12 || steps % 8 == 1) {
        let times = Vec::from_iter((0..steps).map(|k| 0.5 * k as f64 + random.between(0.0, 0.3)));
        for (kind, (motion, sensors)) in models_in_lanes(&mut random, &times).into_iter().enumerate() {
            let (seed, n) = (random.below(1 << 20) as u64, motion.state_size());
            let plain =
                Vec::from_iter(sensors.iter().map(|sensor| Arc::new(Plain(sensor.clone())) as Arc<dyn SensorModel>));
            let reference = ragged_log(seed, &times, (Arc::new(Plain(motion.clone())), plain));
            let problem = ragged_log(seed, &times, (motion, sensors));
            let start = Trajectory::new(vec![vec![0.1; n]; steps]).unwrap();
            let start = start.with_covariances(vec![Covariance::std(vec![0.1; n]); steps]).unwrap();
            for method in [Method::Ieks, Method::Ipls] {
                let smoother =
                    Smoother::new().method(method).start(Start::Given(start.clone())).tolerance(0.0).max_iterations(2);
                let ours = smoother.smooth(&problem).unwrap();
                assert_eq!(ours.backend(), Backend::Cholesky);
                let theirs = smoother.backend(Backend::Rts).smooth(&reference).unwrap();
                assert_agree(&ours, &theirs, &format!("{method}, model {kind}, K = {steps}"));
                for (ours, theirs) in ours.residuals().iter().zip(theirs.residuals()) {
                    assert_relative_eq!(ours.normalized(), theirs.normalized(), epsilon = 1e-7);
                }
            }
        }
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let (turning, truth) = turn::ranges(4, 4501);
    let mut cases = vec![(turning, truth)];
    // The larger state is beyond the lanes.
    for (n, steps) in [(10, 1100), (20, 300)] {
        let mut case = Case::new(&mut Random::new(6), n, steps);
        case.means.iter_mut().for_each(|mean| *mean *= 0.1);
        cases.push((case.problem(Loss::HUBER), case.start()));
    }
    for (problem, start) in cases {
        for (method, backend) in
            [(Method::LsIeks, Backend::Cholesky), (Method::LmIeks, Backend::Qr), (Method::LsIpls, Backend::Auto)]
        {
            let smoother =
                Smoother::new().method(method).backend(backend).start(Start::Given(start.clone())).max_iterations(2);
            let one = smoother.clone().parallel(false).smooth(&problem).unwrap();
            for threads in [2, 5] {
                let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
                let many = pool.install(|| smoother.smooth(&problem)).unwrap();
                assert_eq!((distance(&one, &many), one.log_likelihood()), (0.0, many.log_likelihood()), "{method}");
                assert_eq!((one.residuals(), one.warnings()), (many.residuals(), many.warnings()));
            }
        }
    }
}

/// Without covariances, so long a track finds its factor again where it would have stored it.
#[test]
fn a_factor_that_is_not_kept_gives_the_same_track() {
    let (problem, truth) = turn::ranges(5, 160_001);
    for method in [Method::LsIeks, Method::LmIeks] {
        let smoother = Smoother::new().method(method).start(Start::Given(truth.clone())).max_iterations(2);
        let [kept, found] = [true, false].map(|wanted| smoother.clone().covariances(wanted).smooth(&problem).unwrap());
        assert!(kept.trajectory().means().eq(found.trajectory().means()), "{method}");
        assert_eq!((kept.cost(), kept.log_likelihood()), (found.cost(), found.log_likelihood()));
    }
}

/// The softest direction of these spans many stretches, and is at times confined to a few.
#[test]
fn the_accuracy_watch_sees_across_stretches() {
    let (mut random, mut refusals) = (Random::new(3), 0);
    for round in 0..60 {
        let (steps, noise) = (200 + random.below(2500), 10_f64.powf(-random.between(0.0, 13.0)));
        let gap = random.below(steps)..if round % 2 == 0 { 0 } else { steps };
        let is_measured = |k: &usize| !gap.contains(k) || *k > gap.start + steps / 3 || *k < 3;
        let fixes = Vec::from_iter(
            (0..steps).filter(is_measured).map(|k| (k as f64, [1e3 + k as f64 + random.between(-1.0, 1.0)])),
        );
        let sensor = Sensor::new(Position::new(1), Covariance::std([1.0])).measurements(fixes);
        let times = (0..steps).map(|k| k as f64);
        let builder = match round % 3 {
            0 => Problem::builder(RandomWalk::new(1, noise)),
            1 => Problem::builder(ConstantVelocity::new(1, noise)),
            _ => Problem::builder(ConstantAcceleration::new(1, noise)),
        };
        let problem = builder.sensor(sensor).times(times).build().unwrap();
        let solve = |backend| Smoother::new().backend(backend).smooth(&problem);
        match solve(Backend::Cholesky) {
            Ok(found) => assert!(distance(&solve(Backend::Qr).unwrap(), &found) < 1e-6, "round {round}"),
            Err(error) => refusals += usize::from(matches!(error, Error::IllConditioned { .. })),
        }
    }
    assert!((10..50).contains(&refusals), "{refusals} refusals do not put both outcomes to the test");
}
