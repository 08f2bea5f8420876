//! Linearises the motion from one step to the next.

use super::frame::{Inputs, Workshop};
use super::noise::Noises;
use super::regression::Fit;
use super::{Linearized, rotations};
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::{LANES, LaneBuffer, LaneSet, in_lanes};
use crate::model::{Batch, Moments, NoiseRequest};

/// The links of a frame.
#[derive(Default)]
pub(crate) struct Links {
    /// By rows.
    pub transition: LaneBuffer,
    /// The row and the column of each entry that the transition can have. The others are zero.
    pub entries: Vec<(usize, usize)>,
    /// It holds the prediction at first.
    pub residual: LaneBuffer,
    pub noise: Noises,
    moments: Moments,
}

impl Links {
    pub(super) fn prepare(&mut self, model: &Linearized<'_>) {
        let n = model.problem().n;
        let has_entry = |&(i, j): &(usize, usize)| model.can_drive(j, i);
        self.entries.clear();
        self.entries.extend((0..n).flat_map(|i| (0..n).map(move |j| (i, j))).filter(has_entry));
        self.transition.zeroed(n * n);
        self.residual.zeroed(n);
        self.noise.prepare(model);
    }

    pub(super) fn fill(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop) {
        let (problem, n, sites) = (model.problem(), model.problem().n, &inputs.sites);
        if !sites.links.is_empty() {
            self.expand(model, inputs, workshop);
            if !inputs.regressed_links.is_empty() {
                self.regress(model, inputs, workshop);
            }
            if !problem.space.rotations().is_empty() {
                rotations::turn_links(self, &problem.space, inputs);
            }
            in_lanes!(sites.links, |part| {
                let (residual, next) = (&mut self.residual[..n], &inputs.next_states[..n]);
                for (residual, next) in residual.iter_mut().zip(next) {
                    part.store(residual, part.load(next) - part.load(residual));
                }
                for &i in problem.space.angles() {
                    let wrapped = wrap_angle(part.load(&residual[i]));
                    part.store(&mut residual[i], wrapped);
                }
                self.noise.factor(part, &model.weights.floors.state, inputs.purpose);
                if inputs.purpose.has_tallies() {
                    self.noise.tally(part, sites.links, residual, next, &mut workshop.tallies);
                }
            });
        }
        for lane in LaneSet::ALL.without(sites.links).iter().take_while(|_| sites.is_padded) {
            self.transition[..n * n].iter_mut().chain(&mut self.residual[..n]).for_each(|entry| entry[lane] = 0.0);
            self.noise.clear(lane);
        }
    }

    /// Finds the noise of every link, and the first-order Taylor expansion of those that are not regressed.
    fn expand(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop) {
        let (problem, n, sites) = (model.problem(), model.problem().n, &inputs.sites);
        self.moments.time = inputs.times;
        for lane in 0..LANES {
            let k = sites.steps[lane];
            self.moments.index[lane] = problem.step_number(k);
            self.moments.dt[lane] = problem.times.get(k + 1).map_or(0.0, |next| next - inputs.times[lane]);
        }
        let is_begun = self.noise.begin(model, inputs);
        let noise_states = if model.anchor.is_some() { &inputs.anchors } else { &inputs.states };
        let noise_states = problem.process_noise.depends_on_state.then_some(&noise_states[..]);
        let mut noise = (!is_begun || noise_states.is_some()).then(|| NoiseRequest {
            covariance: &mut self.noise.covariance,
            is_begun,
            states: noise_states,
        });
        let mut evaluate =
            |lanes: LaneSet, points: usize, noise: Option<NoiseRequest<'_>>, transition: &mut LaneBuffer| {
                problem.motion.evaluate_lanes(Batch {
                    lanes,
                    moments: &self.moments,
                    state_size: n,
                    points,
                    states: &inputs.states,
                    values: &mut self.residual,
                    values_apart: n,
                    slopes: Some(&mut transition[..n * n]),
                    noise,
                    scratch: &mut workshop.scratch,
                });
            };
        if !inputs.regressed_links.is_empty() && noise.is_some() {
            evaluate(sites.links, 0, noise.take(), &mut self.transition);
        }
        let expanded = sites.links.without(inputs.regressed_links);
        if !expanded.is_empty() {
            if model.layout().regresses_motion {
                self.transition.zeroed(n * n);
            }
            evaluate(expanded, 1, noise, &mut self.transition);
        }
        self.noise.scale(model.weights.process_scale);
    }

    /// Statistical linear regression, which adds Ω to the noise.
    fn regress(&mut self, model: &Linearized<'_>, inputs: &Inputs, workshop: &mut Workshop) {
        let (problem, n, lanes) = (model.problem(), model.problem().n, inputs.regressed_links);
        let fit = Fit {
            lanes,
            angles: problem.space.angles(),
            rotations: problem.space.rotations(),
            inputs: n,
            means: &mut self.residual[..n],
            slopes: &mut self.transition[..n * n],
        };
        let error = workshop.regress(model, inputs, fit, &mut |points, scratch| {
            problem.motion.evaluate_lanes(points.batch(lanes, &self.moments, 0, scratch));
        });
        self.noise.add(lanes, error);
    }
}
