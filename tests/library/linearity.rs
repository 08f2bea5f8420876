//! Models of one's own that say they are linear.

use nalgebra::DMatrix;
use retrodict::model::{Integrated, MotionModel, SensorModel};
use retrodict::prelude::*;
use retrodict::{Error, Item, Warning};

use crate::distance;

fn noise(step: Step) -> SMatrix<f64, 2, 2> {
    let dt = step.dt;
    matrix![dt.powi(3) / 3.0, dt * dt / 2.0; dt * dt / 2.0, dt] * 0.2
}

struct Coasting;

impl DifferentiableMotion<2> for Coasting {
    const LINEAR: bool = true;

    fn predict<T: Real>(&self, step: Step, [x, v]: [T; 2]) -> [T; 2] {
        [x + v * step.dt, v]
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        noise(step)
    }
}

/// With a drag, it is not what it says.
struct Flowing {
    drag: f64,
}

impl ContinuousMotion<2> for Flowing {
    const LINEAR: bool = true;

    fn rates<T: Real>(&self, _: f64, [_, v]: [T; 2]) -> [T; 2] {
        [v, -v * v * self.drag]
    }

    fn density(&self) -> SMatrix<f64, 2, 2> {
        matrix![0.0, 0.0; 0.0, 0.2]
    }
}

struct Place;

impl DifferentiableSensor<2, 1> for Place {
    const LINEAR: bool = true;

    fn predict<T: Real>(&self, _: Reading, [x, _]: [T; 2]) -> [T; 1] {
        [x]
    }
}

/// At map coordinates, where narrow differences would lose digits.
fn build(motion: impl MotionModel, sensor: impl SensorModel) -> retrodict::Result<Problem> {
    let fixes = (0..50).map(f64::from).map(|k| (k + 0.3 * k.sin(), [5e6 + 2.0 * k + (7.0 * k).cos()]));
    Problem::builder(motion).sensor(Sensor::new(sensor, Covariance::std([1.0])).measurements(fixes)).build()
}

#[test]
fn every_kind_of_model_takes_the_short_path_of_a_ready_made_one() {
    let expected = Smoother::new().smooth(&build(ConstantVelocity::new(1, 0.2), Position::new(1)).unwrap()).unwrap();
    let rates = |_, state: &[f64], rates: &mut [f64]| rates.copy_from_slice(&[state[1], 0.0]);
    let motions: [Box<dyn MotionModel>; 4] = [
        Box::new(MotionFn::new(|step, [x, v]| [x + v * step.dt, v], noise).linear()),
        Box::new(Coasting.autodiff()),
        Box::new(Flowing { drag: 0.0 }.integrated()),
        Box::new(Integrated::from_fn(rates, &DMatrix::from_row_slice(2, 2, &[0.0, 0.0, 0.0, 0.2])).linear()),
    ];
    for (kind, motion) in motions.into_iter().enumerate() {
        let sensor: Box<dyn SensorModel> =
            if kind % 2 == 0 { Box::new(SensorFn::new(|_, [x, _]| [x]).linear()) } else { Box::new(Place.autodiff()) };
        assert!(motion.is_linear() && sensor.is_linear());
        let found = Smoother::new().smooth(&build(motion, sensor).unwrap()).unwrap();
        assert!(distance(&expected, &found) < 1e-7, "{kind}: {:e}", distance(&expected, &found));
        assert_eq!(found.history().len(), expected.history().len());
    }
}

#[test]
fn a_false_claim_is_refused() {
    let bends: [fn(f64, f64) -> f64; 7] = [
        |x, v| x * v,
        |x, _| x.abs(),
        |x, v| x + 0.01 * v.sin(),
        |x, _| x.powi(3),
        |x, _| x.sqrt(),
        |x, v| x + v.clamp(-300.0, 300.0),
        |x, _| x + 1e-9 * x * x,
    ];
    let blamed = |built: retrodict::Result<Problem>| match built {
        Err(Error::InvalidModel { item, reason, .. }) if reason.contains("linear") => item,
        other => panic!("{other:?}"),
    };
    for bend in bends {
        let motion = MotionFn::new(move |_, [x, v]| [bend(x, v), v], noise).linear();
        assert_eq!(blamed(build(motion, Place.autodiff())), Item::MotionModel);
        let sensor = SensorFn::new(move |_, [x, v]| [bend(x, v)]).linear();
        assert_eq!(blamed(build(Coasting.autodiff(), sensor)), Item::SensorModel { sensor: 0 });
    }
    assert_eq!(blamed(build(Flowing { drag: 0.01 }.integrated(), Place.autodiff())), Item::MotionModel);
}

#[test]
fn a_claim_that_is_false_only_at_some_times_or_only_near_the_track_is_refused() {
    let bends: [fn(f64, f64) -> f64; 3] = [
        |time, x| if (14.0..20.0).contains(&time) { x + 1e-6 * x * x } else { x },
        |time, x| if (14.0..20.0).contains(&time) { x.min(1e4) } else { x },
        |_, x| x + 3.0 * (-((x - 50.0) / 10.0).powi(2)).exp(),
    ];
    let blamed = |motion: MotionFn<1>, sensor: SensorFn<1, 1>| {
        let sensor = Sensor::new(sensor.linear(), Covariance::std([0.1]));
        let builder =
            Problem::builder(motion.linear()).sensor(sensor.measurements((0..50).map(|k| (f64::from(k), [50.0]))));
        match Smoother::new().smooth(&builder.build().unwrap()) {
            Err(Error::InvalidModel { item, reason, .. }) if reason.contains("linear") => item,
            other => panic!("{other:?}"),
        }
    };
    for bend in bends {
        let (still, unit) = (|_, [x]: [f64; 1]| [x], |_| matrix![1.0]);
        let bent = SensorFn::new(move |reading, [x]| [bend(reading.time, x)]);
        assert_eq!(blamed(MotionFn::new(still, unit), bent), Item::SensorModel { sensor: 0 });
        let bent = MotionFn::new(move |step, [x]| [bend(step.time, x)], unit);
        assert_eq!(blamed(bent, SensorFn::new(|_, [x]| [x])), Item::MotionModel);
    }
}

#[test]
fn a_numerical_spring_rests_at_a_far_anchor() {
    const ANCHOR: f64 = 6.4e6;
    let rates = |time: f64, x: &[f64], rates: &mut [f64]| {
        rates.copy_from_slice(&[x[1], -(1.0 + 0.5 * time.sin()) * (x[0] - ANCHOR) - 0.3 * x[1]]);
    };
    let motion = Integrated::from_fn(rates, &DMatrix::from_row_slice(2, 2, &[0.0, 0.0, 0.0, 1e-4])).linear();
    let fixes = Sensor::new(Position::new(1), Covariance::std([0.01]));
    let problem = Problem::builder(motion).sensor(fixes.measurements((0..40).map(|k| (f64::from(k), [ANCHOR]))));
    let solution = Smoother::new().smooth(&problem.build().unwrap()).unwrap();
    for (k, i) in (0..40).flat_map(|k| [(k, 0), (k, 1)]) {
        let error = (solution.mean(k)[i] - [ANCHOR, 0.0][i]) / solution.std(k, i).unwrap();
        assert!(error.abs() < 1e-4, "{error:e} at step {k}");
    }
}

#[test]
fn without_covariances_a_warning_marks_each_undetermined_state() {
    let fix = Sensor::new(Position::new(2), Covariance::std([1.0; 2])).measurements([(0.0, [1.0, 2.0])]);
    let problem = Problem::builder(ConstantVelocity::new(2, 0.1)).sensor(fix).build().unwrap();
    let marked = |covariances| {
        let solution = Smoother::new().allow_undetermined(true).covariances(covariances).smooth(&problem).unwrap();
        let component = |warning: &Warning| match warning {
            Warning::Undetermined { steps, component, .. } if *steps == (0..1) => Some(*component),
            _ => None,
        };
        solution.warnings().iter().filter_map(component).collect::<Vec<_>>()
    };
    assert_eq!((marked(false), marked(true)), (vec![2, 3], vec![]));
}

#[test]
fn a_true_claim_stands_in_single_precision_and_with_wrapped_angles() {
    let coarse = SensorFn::new(|_, [x, v]| [f64::from(x as f32 * 0.3 - v as f32 + 7.0)]).linear();
    let compass = SensorFn::new(|_, [x, v]| [retrodict::model::wrap_angle(x + 0.1 * v)]).with_angles([0]).linear();
    for sensor in [coarse, compass] {
        let outcome = Smoother::new().allow_undetermined(true).smooth(&build(Coasting.autodiff(), sensor).unwrap());
        assert!(outcome.is_ok(), "{outcome:?}");
    }
}
