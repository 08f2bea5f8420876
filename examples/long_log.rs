//! Measures the default solve on a long log that is easy but for a few stretches.
//!
//! `cargo run --release --example long_log -- default|one-start [STEPS] [HARD_STRETCHES]`
//!
//! A target circles the paper's two bearing stations with a position fix at every step. In each hard
//! stretch the fixes drop out, and only the bearings are left. One run makes one solve, so that the
//! peak memory is that solve's.

use std::error::Error;
use std::time::Instant;

use retrodict::model::MotionModel;
use retrodict::prelude::*;

const DT: f64 = 0.01;
/// The steps in a hard stretch, as in the paper's experiments.
const HARD: usize = 500;

fn simulate(steps: usize, stretches: usize) -> retrodict::Result<(Problem, Trajectory)> {
    let (motion, mut simulator) = (CoordinatedTurn::new(0.01, 1.0), Simulator::new(1));
    let times: Vec<f64> = (0..steps).map(|k| DT * k as f64).collect();
    let mut next = [0.0, -1.0, 1.0, 0.0, 1.0];
    let truth = Trajectory::new(times.iter().enumerate().map(|(k, &time)| {
        // Steering gently towards a circle about the origin keeps the target near the stations.
        let [x, y, vx, vy, rate] = next;
        next[4] += DT * (1.0 + 0.5 * (x * vx + y * vy) - rate) + 0.05 * simulator.normal();
        let state = next;
        motion.predict(Step::new(k, time, DT), &state, &mut next);
        state
    }))?;
    let period = steps / stretches.max(1);
    let is_hard = |k: usize| stretches > 0 && (period / 2..period / 2 + HARD).contains(&(k % period));
    let mut builder = Problem::builder(motion);
    let (model, noise) = (Position::new(2), Covariance::std([0.02; 2]));
    let fixes = simulator.measurements(&model, &noise, &times, &truth)?;
    let easy = (0..steps).filter(|&k| !is_hard(k)).map(|k| (times[k], &fixes[k]));
    builder = builder.sensor(Sensor::new(model, noise).measurements(easy));
    for station in [[-1.5, 0.5], [1.0, 1.0]] {
        let (model, noise) = (Bearing::from_station(station), Covariance::std([0.5]));
        let bearings = simulator.measurements(&model, &noise, &times, &truth)?;
        let hard = (0..steps).filter(|&k| is_hard(k)).map(|k| (times[k], &bearings[k]));
        builder = builder.sensor(Sensor::new(model, noise).measurements(hard));
    }
    Ok((builder.build()?, truth))
}

/// On Linux.
fn peak_memory() -> Option<String> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    Some(status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?.trim().to_owned())
}

fn main() -> Result<(), Box<dyn Error>> {
    let argument = |position| std::env::args().nth(position);
    let smoother = match argument(1).as_deref() {
        Some("default") => Smoother::new(),
        Some("one-start") => Smoother::new().method(Method::LsIeks).start(Start::FirstPass),
        _ => return Err("say `default` or `one-start`".into()),
    };
    let steps = argument(2).map_or(Ok(1_000_000), |text| text.parse())?;
    let (problem, truth) = simulate(steps, argument(3).map_or(Ok(5), |text| text.parse())?)?;
    let began = Instant::now();
    let solution = smoother.smooth(&problem)?;
    println!(
        "{:.2} s, peak memory {}; {} by {} in {} iterations, RMSE {:.4}",
        began.elapsed().as_secs_f64(),
        peak_memory().as_deref().unwrap_or("unknown"),
        solution.stop_reason(),
        solution.method(),
        solution.history().len(),
        rmse(solution.trajectory(), &truth, &[0, 1, 2, 3])?,
    );
    Ok(())
}
