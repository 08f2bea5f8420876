//! Neither the origin nor the units may matter.

use retrodict::prelude::*;

use crate::turn::transformed;

fn assert_transforms(seed: u64, unit: f64, shift: f64) {
    for method in [Method::Auto, Method::LmIeks, Method::LsIeks, Method::Ipls] {
        let smoother = Smoother::new().method(method);
        let plain = smoother.smooth(&transformed(seed, 150, 1.0, 0.0)).unwrap();
        let changed = smoother.smooth(&transformed(seed, 150, unit, shift)).unwrap();
        assert!(plain.converged() && changed.converged(), "{plain:?} {changed:?}");
        if shift == 0.0 {
            assert_eq!(plain.history().len(), changed.history().len());
        }
        for k in 0..150 {
            for (i, (unit, shift)) in
                [(unit, shift), (unit, shift), (unit, 0.0), (unit, 0.0), (1.0, 0.0)].into_iter().enumerate()
            {
                let deviation = plain.std(k, i).unwrap();
                let error = ((changed.mean(k)[i] - shift) / unit - plain.mean(k)[i]).abs() / deviation;
                assert!(error < 2e-5, "{method}: {error:e}");
                assert!((changed.std(k, i).unwrap() / unit / deviation - 1.0).abs() < 2e-5);
            }
        }
    }
}

#[test]
fn a_distant_origin_only_shifts_the_answer() {
    (0..5).for_each(|seed| assert_transforms(seed, 1.0, 5e6));
}

#[test]
fn other_units_only_scale_the_answer() {
    for seed in 0..5 {
        assert_transforms(seed, 1e6, 0.0);
        assert_transforms(seed, 1e-6, 0.0);
    }
}
