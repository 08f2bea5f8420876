//! Bounds on the work, and stopping it. Work is counted in evaluations of the model, and never timed.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use retrodict::model::Integrated;
use retrodict::prelude::*;
use retrodict::{StopReason, interruptible};

/// Ten rows of a radar at the origin. They barely show the turn rate, and the faster that is, the stiffer is the motion.
fn turn(seed: u64, on_call: impl Fn() + Send + Sync + 'static) -> Problem {
    let rates = move |_: f64, x: &[f64], out: &mut [f64]| {
        on_call();
        out.copy_from_slice(&[x[2], x[3], x[4] * x[3], -x[4] * x[2], 0.0]);
    };
    let density = nalgebra::DMatrix::from_diagonal(&nalgebra::dvector![0.0, 0.0, 0.02, 0.02, 2e-5]);
    let (times, mut simulator): (Vec<f64>, _) = ((0..10).map(f64::from).collect(), Simulator::new(seed));
    let truth = simulator.track(&CoordinatedTurn::new(0.02, 2e-5), [-400.0, 300.0, 8.0, 3.0, 0.0], &times).unwrap();
    let radar = SensorFn::new(|_, [x, y, _, _, _]: [f64; 5]| [x.hypot(y), y.atan2(x)]).with_angles([1]);
    let sensor = simulator.sensor(radar, Covariance::std([20.0, 0.06]), &times, &truth).unwrap();
    Problem::builder(Integrated::from_fn(rates, &density)).sensor(sensor).build().unwrap()
}

#[test]
fn a_tiny_problem_takes_little_work_even_if_its_trials_are_stiff() {
    for seed in 0..6 {
        let count = Arc::new(AtomicUsize::new(0));
        let counter = count.clone();
        let solution =
            Smoother::new().smooth(&turn(seed, move || _ = counter.fetch_add(1, Ordering::Relaxed))).unwrap();
        // That is one pass over the log at the integrator's own limit.
        assert!(count.load(Ordering::Relaxed) < 60_000_000, "seed {seed}: {count:?}");
        assert!((solution.mean(5)[0] + 360.0).abs() < 60.0, "seed {seed}: {solution:?}");
    }
}

/// A problem whose motion takes a millisecond at each call while the flag is set, and a count of those calls.
fn slow() -> (Problem, Arc<AtomicBool>, Arc<AtomicUsize>) {
    let (is_slow, calls) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
    let (flag, counter) = (is_slow.clone(), calls.clone());
    let problem = turn(0, move || {
        if flag.load(Ordering::Relaxed) {
            // A solve that is never stopped ends all the same, and fails its test.
            flag.store(counter.fetch_add(1, Ordering::Relaxed) < 3000, Ordering::Relaxed);
            std::thread::sleep(Duration::from_millis(1));
        }
    });
    (problem, is_slow, calls)
}

#[test]
fn interrupted_work_ends_within_the_integrator_and_leaves_nothing_behind() {
    let (problem, is_slow, calls) = slow();
    let before = Smoother::new().smooth(&problem).unwrap();
    is_slow.store(true, Ordering::Relaxed);
    assert!(interruptible(|| true, || Smoother::new().smooth(&problem)).is_none());
    // The first question comes after 50 of them, and one pass over the log takes over 600.
    assert!(calls.load(Ordering::Relaxed) < 300, "{calls:?}");
    is_slow.store(false, Ordering::Relaxed);
    let after = interruptible(|| false, || Smoother::new().smooth(&problem)).unwrap().unwrap();
    assert_eq!(after.trajectory(), before.trajectory());
}

#[test]
fn a_likelihood_that_is_cut_short_is_not_kept() {
    for covariances in [true, false] {
        // An interrupted integrator gives no numbers, like this motion while the flag is set.
        let is_cut = Arc::new(AtomicBool::new(false));
        let flag = is_cut.clone();
        let decay =
            move |_, [x]: [f64; 1]| [if flag.load(Ordering::Relaxed) { f64::NAN } else { 0.9 * x - 0.01 * x * x }];
        let fixes = (0..30).map(|k| (f64::from(k), [f64::from(k).sin()]));
        let problem = Problem::builder(MotionFn::new(decay, |_| nalgebra::matrix![0.2]))
            .sensor(Sensor::new(Position::new(1), Covariance::std([0.5])).measurements(fixes))
            .lower([0.0])
            .build()
            .unwrap();
        let [whole, cut] = [(); 2].map(|()| Smoother::new().covariances(covariances).smooth(&problem).unwrap());
        is_cut.store(true, Ordering::Relaxed);
        assert_eq!(cut.log_likelihood(), f64::NEG_INFINITY);
        is_cut.store(false, Ordering::Relaxed);
        assert!(whole.log_likelihood().is_finite());
        assert_eq!(cut.log_likelihood(), whole.log_likelihood());
    }
}

#[test]
fn the_callback_is_heard_in_the_midst_of_a_slow_pass_from_any_start() {
    for start in [Start::Auto, Start::FirstPass] {
        let ((problem, is_slow, calls), mut heard) = (slow(), 0);
        is_slow.store(true, Ordering::Relaxed);
        let solution = Smoother::new().start(start).smooth_with_callback(&problem, |progress| {
            assert!(progress.searched().is_some());
            heard += 1;
            is_slow.store(false, Ordering::Relaxed);
            ControlFlow::Break(())
        });
        assert!(heard == 1 && calls.load(Ordering::Relaxed) < 700, "{calls:?}");
        assert_eq!(solution.unwrap().stop_reason(), StopReason::Callback);
    }
}
