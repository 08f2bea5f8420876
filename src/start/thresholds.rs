//! Every number that steers the start. Distances are in posterior standard deviations, and odds are natural logarithms.
//! Lengths count the steps that have a measurement, so that steps which hold only a time make no difference.

// Lengths.

/// A long log is searched in segments of this length, which bounds the memory and what one lost filter can spoil.
pub(super) const SEGMENT: usize = 4096;
/// Consecutive segments share so many steps, since a smoother is poor at the end of its data.
pub(super) const OVERLAP: usize = 256;
/// For each component of the state, the steps that usually determine it well. A log's first state is found from so many,
/// and a window has so many on either side of a doubt.
pub(super) const MARGIN: usize = 8;
/// The same about a wide posterior, whose minima part more slowly.
pub(super) const WIDE_MARGIN: usize = 48;
/// Residuals and curvature are pooled over so many steps, since a single one may be odd by chance.
pub(super) const POOLED: usize = 4;
/// So many steps show the scale of a track, and whether its noise is understated.
pub(super) const SAMPLE: usize = 128;
/// Whatever proves too short, or too few, grows by this factor, so that the last try costs more than all before it.
pub(super) const GROWTH: usize = 4;

// Effort.

/// The iterations of a descent. One that needs more is crawling along a valley, and not on its way to another minimum.
pub(crate) const DESCENT: usize = 30;
/// So many show whether a start is worth any more.
pub(super) const SHORT_DESCENT: usize = 10;
/// A track that has been chosen gets so many.
pub(super) const FINAL_DESCENT: usize = 300;
/// With sigma points it is taken within the final solve's tolerance, since the search's iterations are the cheaper.
pub(super) const FINAL_TOLERANCE: f64 = 0.01;
/// How often a segment is examined for misfits, since mending one can uncover the next.
pub(super) const SWEEPS: usize = 4;
/// How often jumps are added or moved. Each round finds one in every stretch that lacks any, so their number can double.
pub(super) const JUMP_ROUNDS: usize = 40;
/// The Gaussians in a window's first mixture filter: two vectors of lanes. A thorough search begins with twice as many.
pub(super) const HYPOTHESES: usize = 16;
/// The most mixture filters that one window gets. Every second one doubles the hypotheses.
pub(super) const FILTERS: usize = 6;
/// The same where each path is then descended from with sigma points. More filters keep hardly any more tracks there.
pub(super) const REGRESSED_FILTERS: usize = 4;
/// A minimum is confirmed where so many further starts have led to it. A thorough search asks for one more.
pub(super) const CONFIRMATIONS: usize = 2;
/// After so many searches in vain, a log is taken to stray from its model now and then.
pub(super) const FALSE_ALARMS: usize = 3;
/// The starting points from which the sensors are inverted. A mirror image takes half of them, and so is rarely missed.
pub(super) const INVERSIONS: usize = 12;
/// The most mirror images that are followed. Where there are more, a whole curve of states fits.
pub(super) const MIRROR_IMAGES: usize = 4;
/// How far from the track they are looked for.
pub(super) const RADII: [f64; 3] = [3e1, 1e3, 3e4];
/// The sizes at which a quantity in unknown units is tried for a first guess, from the commonest on.
pub(super) const SCALES: [f64; 6] = [1.0, 1e1, 1e3, 1e5, 1e-3, 1e7];
/// A constant without a guess is tried up to so many decades from one, which spans the SI prefixes in common use.
pub(super) const DECADES: f64 = 11.0;
/// The share of the draws of a constant that keep the best size so far, and the share that allow either sign.
pub(super) const UNUSUAL: f64 = 0.25;
/// The integrator's sub-steps for half a period of an oscillation, which is the most that an interval can resolve.
pub(super) const SUB_STEPS: usize = 32;
/// A trial track may take this many times the sub-steps of the first guess, since that is only a guess.
pub(super) const SUB_STEP_HEADROOM: usize = 8;

// Doubts.

/// A χ² test of a good log fails by chance on one log in this many.
pub(super) const RARITY: f64 = 20.0;
/// A window whose squares are this many times too large, and `HOPELESS` more, does not misfit by chance.
pub(super) const GROSS_MISFIT: f64 = 1.5;
/// Under a robust loss, the most that one squared residual counts for, so that a lone outlier raises no doubt.
pub(super) const LARGEST_SQUARE: f64 = 4.0;
/// A pause of this many usual intervals is a gap, after which the state is as open as at the log's start.
pub(super) const GAP: f64 = 5.0;
/// How far from its mean a Gaussian is probed, for curvature and for other minima.
pub(super) const REACH: f64 = 3.0;
/// A track that was displaced so far has returned if two Gauss–Newton steps bring it within this distance.
pub(super) const RETURNED: f64 = 0.65;
/// Below this curvature across the posterior, a model is as good as linear.
pub(super) const SLIGHT_CURVATURE: f64 = 0.02;
/// Beyond this, the sigma points of a motion wrap around and say little.
pub(super) const STRONG_CURVATURE: f64 = 0.3;

// Comparing minima.

/// One cost, variance or step plainly exceeds another by this factor.
pub(super) const PLAINLY: f64 = 4.0;
/// Tracks within this distance agree at a step.
pub(super) const AGREEMENT: f64 = 0.3;
/// Another minimum that is nearer than this is covered by the error bars as they are.
pub(super) const COVERED: f64 = 2.0;
/// One that is further than this lies plainly outside them.
pub(super) const UNCOVERED: f64 = 5.0;
/// Odds within this of even are a tie, since the minima are found only roughly.
pub(super) const TIE: f64 = 0.1;
/// A rival with odds better than 1 to 20 is warned of.
pub(super) const SERIOUS: f64 = 3.0;
/// One with odds worse than 1 to 400 is of no account.
pub(super) const NEGLIGIBLE: f64 = 6.0;
/// Later measurements are not expected to overturn these odds.
pub(super) const HOPELESS: f64 = 20.0;

// The mixture filter.

/// A split draws this share of each covariance into the mean, and keeps the rest.
pub(super) const SPLIT: f64 = 0.5;
/// A split is due once this share of the variance has been renewed, or only this share of the hypotheses still counts.
/// That sets the pace by the problem's own time scale.
pub(super) const RENEWAL: f64 = 0.3;
/// A differential equation is integrated only to this relative error, since a filter's path is no more than a start.
pub(super) const FILTER_TOLERANCE: f64 = 1e-4;

// Stand-ins, which shape the start and never the result.

/// A missing prior is taken to have this many times the variance that the first steps leave.
pub(super) const WIDENING: f64 = 100.0;
/// Singular noise is given this share of each component's own scale.
pub(super) const LOOSENESS: f64 = 1e-2;
/// In radians, how far an attitude may be from its guess for a linearisation still to say something.
pub(super) const ATTITUDE_STD: f64 = 0.5;
