use retrodict::prelude::*;

struct Pendulum;

impl ContinuousMotion<2> for Pendulum {
    fn rates<T: Real>(&self, _time: f64, [angle, rate]: [T; 2]) -> [T; 2] {
        [rate, -angle.sin() * 9.81]
    }
    fn density(&self) -> SMatrix<f64, 2, 2> {
        matrix![0.0, 0.0; 0.0, 0.01]
    }
}

fn main() -> retrodict::Result<()> {
    // A camera sees how far to the side the bob is, twenty times a second.
    let offsets = [0.86, 0.81, 0.80, 0.69, 0.66, 0.51, 0.41, 0.24, 0.11, -0.06];
    let camera = Sensor::new(SensorFn::new(|_, [angle, _]| [angle.sin()]), Covariance::std([0.02]))
        .measurements((0..).zip(offsets).map(|(k, y)| (0.05 * f64::from(k), [y])));
    let builder = Problem::builder(Pendulum.integrated()).prior([1.0, 0.0], Covariance::std([0.2, 1.0]));

    let solution = Smoother::new().smooth(&builder.sensor(camera).build()?)?;
    for k in 0..offsets.len() {
        println!("{:5.2} ± {:.2} rad/s", solution.mean(k)[1], solution.std(k, 1).unwrap());
    }
    Ok(())
}
