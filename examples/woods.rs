//! Smooths the "Lost in the Woods" log: `cargo run --release --example woods -- FOLDER`

mod logs;

use logs::woods::{Noise, Woods};
use retrodict::Smoother;

fn main() -> logs::Fallible<()> {
    let woods = Woods::load(&logs::folder()?, Noise::Isotropic)?;
    logs::report_starts(&woods.problem, |solution| woods.position_rmse(solution))?;

    let woods = Woods::load(&logs::folder()?, Noise::Odometry)?;
    logs::report("noise in the odometry only", &Smoother::new(), &woods.problem, |solution| {
        woods.position_rmse(solution)
    })?;
    Ok(())
}
