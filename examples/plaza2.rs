//! Smooths the Plaza 2 log: `cargo run --release --example plaza2 -- FOLDER`

mod logs;

use logs::plaza2::Plaza;
use retrodict::Smoother;

fn main() -> logs::Fallible<()> {
    let plaza = Plaza::load::<3>(&logs::folder()?)?;
    logs::report_starts(&plaza.problem, |solution| plaza.position_rmse(solution))?;

    let plaza = Plaza::load::<4>(&logs::folder()?)?;
    let solution = logs::report("with the scale unknown", &Smoother::new(), &plaza.problem, |solution| {
        plaza.position_rmse(solution)
    })?;
    println!("range scale {:.5} ± {:.5}", solution.mean(0)[3], solution.std(0, 3).ok_or("no covariances")?);
    Ok(())
}
