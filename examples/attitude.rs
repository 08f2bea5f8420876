//! Estimates attitude with the model in `logs/attitude.rs`: `cargo run --release --example attitude -- FOLDER`

mod logs;

use logs::attitude::Trial;
use retrodict::prelude::*;

fn main() -> logs::Fallible<()> {
    let (trial, smoother) = (Trial::read(&logs::folder()?)?, Smoother::new());
    let lag = smoother.fit_offset(-0.1..=0.1, |lag| trial.problem(lag))?;
    println!("the magnetometer is {:.1} ± {:.1} ms late", 1e3 * lag.offset, 1e3 * lag.std);
    let solution = smoother.smooth(&trial.problem(lag.offset)?)?;
    let [total, inclination] = trial.errors(&solution);
    println!("RMSE {total:.2}° in all, and {inclination:.2}° in inclination");
    Ok(())
}
