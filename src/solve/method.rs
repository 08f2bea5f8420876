//! The paper's six smoothers.

use std::fmt;

/// A linearisation together with a step control.
///
/// The IEKS methods use Taylor expansion and find the most probable trajectory (MAP). The IPLS
/// methods regress over the posterior with sigma points, and come nearer to its mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// LS-IEKS where the models are nearly linear across the posterior, and LS-IPLS elsewhere.
    /// Where the automatic start has found a rival minimum, the covariances are widened to cover it.
    #[default]
    Auto,
    /// The iterated extended Kalman smoother: Gauss–Newton, which may diverge.
    Ieks,
    /// The IEKS with Levenberg–Marquardt damping.
    LmIeks,
    /// The IEKS with line search.
    LsIeks,
    /// The iterated posterior-linearisation smoother: Gauss–Newton, which may diverge.
    Ipls,
    /// The IPLS with Levenberg–Marquardt damping.
    LmIpls,
    /// The IPLS with line search.
    LsIpls,
}

impl Method {
    /// The six smoothers of the paper.
    pub const PAPER: [Self; 6] = [Self::Ieks, Self::LmIeks, Self::LsIeks, Self::Ipls, Self::LmIpls, Self::LsIpls];

    /// The name in lower case, such as `lm-ipls`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Ieks => "ieks",
            Self::LmIeks => "lm-ieks",
            Self::LsIeks => "ls-ieks",
            Self::Ipls => "ipls",
            Self::LmIpls => "lm-ipls",
            Self::LsIpls => "ls-ipls",
        }
    }

    pub(super) fn uses_sigma_points(self) -> bool {
        matches!(self, Self::Ipls | Self::LmIpls | Self::LsIpls)
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
