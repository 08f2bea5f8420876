//! Unknown constants with names.

/// An unknown constant with a name: a component of the state that has no noise, and never changes.
///
/// By default it is the problem's own, and comes after the motion's state, where sensors can read it.
///
/// ```
/// use retrodict::prelude::*;
///
/// let scaled = SensorFn::new(|_, [x, gain]| [x, gain * x]);
/// let readings = (0..50).map(f64::from).map(|t| (t, [(0.2 * t).sin(), 2.0 * (0.2 * t).sin()]));
/// let problem = Problem::builder(RandomWalk::new(1, 0.02))
///     .constant(Constant::new("gain", 1.0, 1.0))
///     .sensor(Sensor::new(scaled, Covariance::std([0.1, 0.1])).measurements(readings))
///     .build()?;
/// let (gain, std) = Smoother::new().smooth(&problem)?.constant("gain").unwrap();
/// assert!((gain - 2.0).abs() < 2.0 * std);
/// # Ok::<(), retrodict::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[must_use]
pub struct Constant {
    pub(crate) name: String,
    pub(crate) guess: f64,
    pub(crate) std: f64,
    pub(crate) sharing: Sharing,
    pub(super) place: Option<usize>,
}

/// What problems have in common, of a constant that has the same name in them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Sharing {
    None,
    Value,
    Mean,
}

impl Constant {
    /// Its prior has the mean `guess` and the standard deviation `std`, which may be infinite.
    pub fn new(name: impl Into<String>, guess: f64, std: f64) -> Self {
        Self { name: name.into(), guess, std, sharing: Sharing::None, place: None }
    }

    /// Makes it this component of the motion's own state, so that the motion can depend on it too. The motion must leave
    /// it as it is. Whatever the problem's prior says of it is replaced.
    pub fn at(self, component: usize) -> Self {
        Self { place: Some(component), ..self }
    }

    /// Makes it the same in all problems that are [smoothed](crate::Smoother::smooth_all) or
    /// [fitted](crate::Smoother::fit_shared) together, and that have a constant of this name.
    pub fn shared(self) -> Self {
        Self { sharing: Sharing::Value, ..self }
    }

    /// Lets it vary between such problems, about a mean that they share: a random effect. That mean is fitted under this
    /// name, and the standard deviation under the name with `_spread` added. They begin at `guess` and `std`.
    pub fn varying(self) -> Self {
        Self { sharing: Sharing::Mean, ..self }
    }

    /// Whether a fit to many tracks has anything to find of it.
    pub(crate) fn is_common(&self) -> bool {
        self.sharing != Sharing::None && self.std > 0.0
    }

    /// Why it cannot follow the `earlier` ones.
    pub(super) fn fault(&self, earlier: &[Self]) -> Option<String> {
        let Self { name, guess, std, .. } = self;
        if earlier.iter().any(|other| other.name == *name || (other.place.is_some() && other.place == self.place)) {
            Some(format!("`{name}` has the name or the place of another"))
        } else if !guess.is_finite() || std.is_nan() || *std < 0.0 {
            Some(format!(
                "`{name}` has the guess {guess} and the std {std}, but needs a finite guess, and a std of zero or more"
            ))
        } else {
            (self.sharing == Sharing::Mean && !std.is_normal())
                .then(|| format!("`{name}` varies between tracks, so its std must be positive and finite"))
        }
    }
}
