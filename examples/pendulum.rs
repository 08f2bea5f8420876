use retrodict::prelude::*;

struct Pendulum; // The state is the angle and its rate.

impl DifferentiableMotion<2> for Pendulum {
    const ANGLES: &[usize] = &[0];

    fn predict<T: Real>(&self, step: Step, [angle, rate]: [T; 2]) -> [T; 2] {
        let rate = rate - angle.sin() * 9.81 * step.dt;
        [angle + rate * step.dt, rate]
    }

    fn noise(&self, step: Step) -> SMatrix<f64, 2, 2> {
        matrix![1e-4, 0.0; 0.0, 1e-2] * step.dt
    }
}

fn main() -> retrodict::Result<()> {
    // A camera sees how far to the side the bob is, twenty times a second.
    let offsets = [0.86, 0.81, 0.80, 0.69, 0.66, 0.51, 0.41, 0.24, 0.11, -0.06];
    let camera = Sensor::new(SensorFn::new(|_, [angle, _]| [angle.sin()]), Covariance::std([0.02]))
        .measurements((0..).zip(offsets).map(|(k, y)| (0.05 * f64::from(k), [y])));
    let problem =
        Problem::builder(Pendulum.autodiff()).prior([1.0, 0.0], Covariance::std([0.2, 1.0])).sensor(camera).build()?;

    let solution = Smoother::new().smooth(&problem)?;
    for (k, time) in problem.times().iter().enumerate() {
        println!("{time:.2} s: {:5.2} ± {:.2} rad/s", solution.mean(k)[1], solution.std(k, 1).unwrap());
    }
    Ok(())
}
