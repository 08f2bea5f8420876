//! Times singular noise against regular noise, and the parts of the posterior that are worked out on request:
//! `cargo run --release --example posterior -- DATA`, where `DATA` holds the folders of the real logs.

mod logs;

use std::time::Instant;

use logs::plaza2::Plaza;
use logs::woods::{Noise, Woods};
use nalgebra::DMatrix;
use retrodict::prelude::*;

const ROUNDS: usize = 7;

/// The least milliseconds that each of `works` takes, when they take turns.
fn race<const N: usize>(works: [&dyn Fn() -> retrodict::Result<()>; N]) -> retrodict::Result<[f64; N]> {
    let mut least = [f64::INFINITY; N];
    for _ in 0..ROUNDS {
        for (least, work) in least.iter_mut().zip(works) {
            let clock = Instant::now();
            work()?;
            *least = least.min(1e3 * clock.elapsed().as_secs_f64());
        }
    }
    Ok(least)
}

fn compare(name: &str, regular: &Problem, singular: &Problem) -> retrodict::Result<()> {
    let (smoother, alone) = (Smoother::new(), Smoother::new().parallel(false));
    let [a, b, c, d] = race([
        &|| smoother.smooth(regular).map(drop),
        &|| smoother.smooth(singular).map(drop),
        &|| alone.smooth(regular).map(drop),
        &|| alone.smooth(singular).map(drop),
    ])?;
    println!("{name:<44} {a:8.2} {b:8.2} {:6.2} {:11.2}", b / a, d / c);
    Ok(())
}

/// Constant velocity in so many `dimensions`, with one acceleration for each step and so much `more` noise on every
/// component. The position is measured with `std`.
fn track(dimensions: usize, steps: u32, more: f64, std: f64) -> retrodict::Result<Problem> {
    let each_axis = |block: DMatrix<f64>| block.kronecker(&DMatrix::identity(dimensions, dimensions));
    let noise = each_axis(nalgebra::dmatrix![0.25 + more, 0.5; 0.5, 1.0 + more] * 0.01);
    let motion = LinearMotion::new(&each_axis(nalgebra::dmatrix![1.0, 1.0; 0.0, 1.0]), Covariance::matrix(&noise));
    let (times, mut simulator) = (Vec::from_iter((0..steps).map(f64::from)), Simulator::new(0));
    let truth = simulator.track(&motion, vec![0.0; 2 * dimensions], &times)?;
    let fixes = simulator.sensor(Position::new(dimensions), Covariance::std(vec![std; dimensions]), &times, &truth)?;
    let prior = Covariance::std(vec![10.0; 2 * dimensions]);
    Problem::builder(motion).prior(vec![0.0; 2 * dimensions], prior).sensor(fixes).build()
}

fn main() -> logs::Fallible<()> {
    let data = logs::folder()?;
    println!("{:<44} {:>8} {:>8} {:>6} {:>11}", "milliseconds", "regular", "singular", "ratio", "one thread");
    for (dimensions, steps) in [(1, 10_000), (2, 1_000), (2, 10_000), (2, 100_000), (3, 10_000), (8, 10_000)] {
        let name = format!("{} states, {steps} steps, Q of half rank", 2 * dimensions);
        compare(&name, &track(dimensions, steps, 0.1, 1.0)?, &track(dimensions, steps, 0.0, 1.0)?)?;
    }
    compare("4 states, 10000 steps, exact positions", &track(2, 10_000, 0.1, 1.0)?, &track(2, 10_000, 0.1, 0.0)?)?;
    let [full, odometry] = [Noise::Isotropic, Noise::Odometry].map(|noise| Woods::load(&data.join("woods"), noise));
    compare("Woods, noise in the odometry only", &full?.problem, &odometry?.problem)?;
    let plaza = data.join("plaza2");
    compare("Plaza 2, with its scale", &Plaza::load::<3>(&plaza)?.problem, &Plaza::load::<4>(&plaza)?.problem)?;

    println!("\nnanoseconds a step: ten samples, a covariance between steps, filtered, innovations, leave one out");
    for steps in [1_000, 100_000] {
        let solution = Smoother::new().smooth(&track(2, steps, 0.1, 1.0)?)?;
        let times = race([
            &|| solution.sample(10, 0).map(drop),
            &|| solution.covariance_between(0, steps as usize - 1).map(drop),
            &|| solution.filtered().map(drop),
            &|| solution.innovations().map(drop),
            &|| solution.leave_one_out().map(drop),
        ])?;
        println!("{steps:>7} steps: {:.0?}", times.map(|time| 1e6 * time / f64::from(steps)));
    }
    Ok(())
}
