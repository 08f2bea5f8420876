//! Where a fit begins, if its first values are far too small.
//!
//! The minimum under such levels can be absurd: a track shrinks onto its radar so that it can follow the
//! noise in the bearings. The levels would then be fitted to that track, and keep it.

use super::parameter::REACH;
use super::role::{Kind, Role};
use super::surface::Surface;
use crate::backend::Backend;
use crate::iterate::{Buffers, Plan, minimize};
use crate::linearize::{Linearized, Weights};
use crate::problem::{Loss, Means, Problem};
use crate::solve::{Smoother, minimum};
use crate::start::with_first_guess;
use crate::start::{Start, first_pass, loosened};

/// Typical squared residuals this many times too large rule the levels out.
const GROSS: f64 = 10.0;
/// The measured steps on which a search tells wrong levels from a filter that has lost the track.
const HEAD: usize = 48;
/// The process noise is raised by this factor at a time, at most so often.
const LOOSENING: f64 = 1e3;
const MOST_LOOSENINGS: i32 = 3;

/// Offsets at which the measurements fit a track that follows them. `problems` are those at the first values.
pub(super) fn offsets<'p>(
    surface: &mut Surface<'_>,
    settings: &Smoother,
    problems: impl Iterator<Item = &'p Problem>,
) -> Option<Vec<f64>> {
    let (index, problem) = problems.enumerate().max_by_key(|(_, problem)| problem.measured)?;
    let (roles, has_levels) = (surface.roles.clone(), surface.roles.iter().any(|role| role.is_level()));
    if !has_levels || problem.has_linear_models() || matches!(settings.start, Start::Given(_)) {
        return None;
    }
    let (buffers, problem) = (
        &mut Buffers::default(),
        with_first_guess(problem, &settings.start).into_owned().with_losses(Loss::made_convex),
    );
    let mut best = (filtered_misfit(&problem, buffers).unwrap_or(f64::INFINITY), 1.0);
    if best.0 < GROSS {
        return None;
    }
    let raised = |motion: f64, sensors: f64| {
        let offset = |role: &Role| match role.kind {
            Kind::MotionNoise => (motion.ln() / role.power).clamp(-REACH, REACH),
            Kind::OtherNoise => (sensors.ln() / role.power).clamp(-REACH, REACH),
            Kind::Shape => 0.0,
        };
        Vec::from_iter(roles.iter().map(offset))
    };
    for scale in (1..=MOST_LOOSENINGS)
        .map(|power| LOOSENING.powi(power))
        .filter(|_| roles.iter().any(|role| role.kind == Kind::MotionNoise))
    {
        let loosened = surface.problems(&raised(scale, 1.0)).ok().and_then(|problems| problems.into_iter().nth(index));
        let found = loosened.and_then(|problem| {
            filtered_misfit(&with_first_guess(&problem.with_losses(Loss::made_convex), &settings.start), buffers)
        });
        // Where sensors overlap, no motion can follow them all, and looser is no better.
        best = found.filter(|&misfit| misfit < 0.5 * best.0).map_or(best, |misfit| (misfit, scale));
        if best.0 < GROSS {
            break;
        }
    }
    if best.0 > GROSS {
        let head = problem.stretch(0..problem.ahead(0, HEAD), problem.prior.clone());
        let searched = minimum::minimum(settings, &head, buffers, None).ok()?;
        if misfit(&searched.weights, &searched.outcome.estimate.means) < GROSS {
            return None;
        }
    }
    // Raising all noise alike keeps the track, and spares a search for one that fits.
    let mut offsets = best.0.is_finite().then(|| raised(best.1 * best.0.max(1.0), best.0.max(1.0)))?;
    surface.clamp(&mut offsets);
    Some(offsets)
}

fn filtered_misfit(problem: &Problem, buffers: &mut Buffers) -> Option<f64> {
    let loose = loosened(problem);
    let weights = Weights::new(&loose);
    buffers.solver.select(Backend::Auto, false);
    let outcome =
        minimize(&weights, Plan::rough(1, false), first_pass(&weights, None, false).ok()?, buffers, None).ok()?;
    Some(misfit(&weights, &outcome.estimate.means))
}

/// The median squared residual for each component, of the sensor that fits worst.
fn misfit(weights: &Weights<'_>, means: &Means) -> f64 {
    let (problem, mut by_sensor) = (weights.problem, vec![Vec::new(); weights.problem.sensors.len()]);
    Linearized::taylor(weights, means.flat()).for_chunks(0..problem.steps(), |chunk| {
        for (&slot, square) in problem.slots(chunk.rows.clone()).iter().zip(&chunk.squares) {
            by_sensor[slot.sensor as usize].push(square / problem.components(slot).max(1) as f64);
        }
    });
    let median = |squares: &mut Vec<f64>| {
        let middle = squares.len() / 2;
        *squares.select_nth_unstable_by(middle, f64::total_cmp).1
    };
    by_sensor.iter_mut().filter(|squares| !squares.is_empty()).map(median).fold(0.0, f64::max)
}
