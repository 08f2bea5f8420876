//! Noise fitting.

use approx::assert_relative_eq;
use retrodict::prelude::*;

#[test]
fn the_variance_of_a_constant_is_the_sample_variance() {
    let fit = Smoother::new().fit_noise(&[100.0], |p| {
        let sensor = Sensor::new(Position::new(1), Covariance::variances(p))
            .measurements([1.0, 2.0, 3.0, 6.0].map(|y| (0.0, [y])));
        Problem::builder(RandomWalk::new(1, 1.0)).sensor(sensor).build()
    });
    assert_relative_eq!(fit.unwrap().parameters[0], 14.0 / 3.0, max_relative = 5e-3);
}

#[test]
fn a_nonlinear_log_gives_back_its_noise_levels() {
    let (times, mut simulator): (Vec<f64>, _) = ((0..1500).map(|k| 0.1 * f64::from(k)).collect(), Simulator::new(3));
    let (first, radar) = ([100.0, 50.0, 1.0, 0.0], RangeBearing::from_station([0.0, 0.0]));
    let truth = simulator.track(&ConstantVelocity::new(2, 0.2), first, &times).unwrap();
    let values = simulator.measurements(&radar, &Covariance::std([0.5, 0.002]), &times, &truth).unwrap();
    let fit = Smoother::new().fit_noise(&[2.0, 0.1, 0.02], |p| {
        let sensor =
            Sensor::new(radar.clone(), Covariance::std(&p[1..])).measurements(times.iter().copied().zip(&values));
        Problem::builder(ConstantVelocity::new(2, p[0])).first_guess(first).sensor(sensor).build()
    });
    let fit = fit.unwrap();
    assert!(fit.converged, "{fit:?}");
    assert_relative_eq!(fit.parameters[0], 0.2, max_relative = 0.25);
    assert_relative_eq!(&fit.parameters[1..], &[0.5, 0.002][..], max_relative = 0.06);
}

#[test]
fn a_first_value_that_is_far_too_small_is_left_behind() {
    let fit = |initial: [f64; 2]| {
        let build = |p: &[f64]| {
            let readings = (0..100).map(f64::from).map(|t| (t, [(t * t).sin() + 0.1 * t]));
            Problem::builder(RandomWalk::new(1, p[0]))
                .sensor(Sensor::new(Position::new(1), Covariance::variances([p[1]])).measurements(readings))
                .build()
        };
        Smoother::new().fit_noise(&initial, build).unwrap().log_likelihood
    };
    for initial in [[1e-9, 1.0], [1.0, 1e-9]] {
        assert_relative_eq!(fit(initial), fit([1.0, 1.0]), epsilon = 1e-3);
    }
}
