//! Step control, stopping and what a run reports.

use std::ops::ControlFlow;

use approx::assert_relative_eq;
use retrodict::prelude::*;
use retrodict::{LineSearch, Objective, StopReason};

use crate::random::{Case, Random};
use crate::{distance, turn};

#[test]
fn damping_and_line_search_never_raise_the_cost() {
    for seed in 0..60 {
        let mut random = Random::new(seed);
        let mut case = Case::new(&mut random, 1 + seed as usize % 4, 12);
        case.means.iter_mut().for_each(|mean| *mean *= 10.0);
        let (problem, start) =
            (case.problem([Loss::Squared, Loss::HUBER, Loss::CAUCHY][random.below(3)]), case.start());
        let ls = Smoother::new().method(Method::LsIeks);
        for smoother in [
            Smoother::new().method(Method::LmIeks),
            Smoother::paper(Method::LmIeks),
            ls.clone().line_search(LineSearch::Exact),
            ls,
        ] {
            let cost = |trajectory: &Trajectory| Objective::taylor(&problem).at(trajectory).unwrap().cost();
            let mut last = cost(&start);
            let solution = smoother.start(Start::Given(start.clone())).smooth_with_callback(&problem, |progress| {
                let now = cost(&progress.trajectory());
                assert!(now <= last * (1.0 + 1e-12) + 1e-20);
                assert_relative_eq!(now, progress.iteration().cost, epsilon = 1e-20, max_relative = 1e-12);
                last = now;
                ControlFlow::Continue(())
            });
            assert!(
                solution.unwrap().history().windows(2).all(|pair| pair[1].cost <= pair[0].cost * (1.0 + 1e-12) + 1e-20)
            );
        }
    }
}

#[test]
fn all_step_controls_end_at_one_point_with_undamped_covariances() {
    let (problem, _) = turn::ranges(1, 200);
    for methods in Method::PAPER.chunks(3) {
        let solve = |&method: &Method| Smoother::new().method(method).start(Start::FirstPass).smooth(&problem).unwrap();
        let solutions: Vec<_> = methods.iter().map(solve).collect();
        assert!(
            solutions.iter().all(|solution| solution.converged() && solution.history().len() < 40),
            "{solutions:?}"
        );
        assert!(distance(&solutions[0], &solutions[1]) < 1e-2 && distance(&solutions[0], &solutions[2]) < 1e-2);
    }
    let inner = |length| Smoother::new().method(Method::Ipls).inner_iterations(length).smooth(&problem).unwrap();
    assert!(distance(&inner(1), &inner(3)) < 1e-3);
}

#[test]
fn a_linear_problem_takes_one_iteration() {
    let (times, truth) = turn::track(300);
    let gps = Simulator::new(1).sensor(Position::new(2), Covariance::std([0.1; 2]), &times, &truth).unwrap();
    let problem = Problem::builder(ConstantVelocity::new(2, 1.0)).sensor(gps).build().unwrap();
    for method in [Method::Auto, Method::Ieks, Method::LsIpls] {
        let solution = Smoother::new().method(method).smooth(&problem).unwrap();
        assert_eq!(
            (solution.history().len(), solution.stop_reason(), solution.backend()),
            (1, StopReason::Converged, Backend::Cholesky)
        );
    }
    let without = Smoother::new().covariances(false).smooth(&problem).unwrap();
    assert!(without.covariance(0).is_none() && without.lag_one_covariance(0).is_none());
    assert_eq!(without.mean(7), Smoother::new().smooth(&problem).unwrap().mean(7));
}

#[test]
fn a_callback_sees_each_iteration_and_can_stop_the_run() {
    let (problem, _) = turn::ranges(1, 100);
    let (smoother, mut seen) = (Smoother::new().method(Method::LsIeks).start(Start::DeadReckoning), Vec::new());
    let stopped = smoother.smooth_with_callback(&problem, |progress| {
        seen.push(progress.iteration());
        if seen.len() == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let (stopped, limited) = (stopped.unwrap(), smoother.max_iterations(2).smooth(&problem).unwrap());
    assert_eq!((stopped.stop_reason(), stopped.history()), (StopReason::Callback, &seen[..]));
    assert_eq!(limited.warnings()[0], Warning::NotConverged(StopReason::IterationLimit));
    assert_eq!(distance(&stopped, &limited), 0.0);
}

#[test]
fn a_wrong_jacobian_stalls_and_is_not_called_converged() {
    let model = SensorFn::new(|_, [x]| [x]).with_jacobian(|_, _| matrix![-1.0]);
    let sensor = Sensor::new(model, Covariance::std([1.0])).measurements([(0.0, [5.0])]);
    let problem = Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build().unwrap();
    for method in [Method::LmIeks, Method::LsIeks] {
        assert_eq!(
            Smoother::new().method(method).start(Start::DeadReckoning).smooth(&problem).unwrap().stop_reason(),
            StopReason::Stalled
        );
    }
}
