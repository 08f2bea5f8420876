//! Linearises the motion from one step to the next.

use super::inputs::{Inputs, Purpose};
use super::noise::Noises;
use super::regression::{Fit, Workshop};
use super::{Linearized, rotations};
use crate::kernel::lanes::elementary::wrap_angle;
use crate::kernel::lanes::{LaneBuffer, LaneSet, each_lane, in_lanes};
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
    /// The noise variables that have a loss, while they are out of the covariance.
    pub(super) taken: LaneBuffer,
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

    pub(super) fn fill(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, workshop: &mut Workshop) {
        let (problem, n) = (model.problem(), model.problem().n);
        if !inputs.links.is_empty() {
            let index = &each_lane(|lane| problem.step_number(inputs.steps[lane]));
            let moments = Moments {
                index,
                time: inputs.times,
                dt: &each_lane(|lane| inputs.next_times[lane] - inputs.times[lane]),
            };
            self.expand(model, inputs, moments, workshop);
            if !inputs.regressed_links.is_empty() {
                self.regress(model, inputs, moments, workshop);
            }
            if !problem.space.rotations().is_empty() {
                rotations::turn_links(self, &problem.space, inputs);
            }
            in_lanes!(inputs.links, |part| {
                let (residual, next) = (&mut self.residual[..n], &inputs.next_states[..n]);
                for i in 0..n {
                    let difference = part.load(&next[i]) - part.load(&residual[i]);
                    part.store(&mut residual[i], difference);
                }
                for &i in problem.space.angles() {
                    let wrapped = wrap_angle(part.load(&residual[i]));
                    part.store(&mut residual[i], wrapped);
                }
            });
            // A filter has no residual to weigh.
            if !problem.heavy_tails.is_empty() && inputs.purpose != Purpose::Filter {
                self.apply_losses(model, inputs, &mut workshop.tallies);
            }
            if model.is_centred {
                self.residual.zeroed(n);
            }
            if !model.weights.is_singular {
                in_lanes!(inputs.links, |part| self.noise.finish(
                    part,
                    inputs,
                    &self.residual[..n],
                    &mut workshop.tallies
                ));
            }
        }
        for lane in LaneSet::ALL.without(inputs.links).iter().take_while(|_| inputs.is_padded) {
            self.transition[..n * n].iter_mut().chain(&mut self.residual[..n]).for_each(|entry| entry[lane] = 0.0);
            self.noise.clear(lane);
        }
    }

    /// Finds the noise of every link, and the first-order Taylor expansion of those that are not regressed.
    #[inline(always)]
    fn expand(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, moments: Moments<'_>, workshop: &mut Workshop) {
        let (problem, n, is_begun) = (model.problem(), model.problem().n, self.noise.begin(model, inputs));
        let states = problem.process_noise.depends_on_state.then_some(inputs.anchors);
        let mut noise = (!is_begun || states.is_some()).then(|| NoiseRequest {
            covariance: &mut self.noise.covariance,
            is_begun,
            states,
        });
        let expanded = inputs.links.without(inputs.regressed_links);
        if model.layout().regresses_motion && !expanded.is_empty() {
            self.transition.zeroed(n * n);
        }
        // The noise goes with the Jacobian where it can, but it is wanted in every lane.
        let alone = if inputs.regressed_links.is_empty() || noise.is_none() { LaneSet::NONE } else { inputs.links };
        for (lanes, points) in [(alone, 0), (expanded, 1)] {
            if !lanes.is_empty() {
                problem.motion.evaluate_lanes(Batch {
                    lanes,
                    moments,
                    state_size: n,
                    points,
                    states: inputs.states,
                    values: &mut self.residual,
                    values_apart: n,
                    wants_values: inputs.purpose != Purpose::Matrix || !problem.heavy_tails.is_empty(),
                    slopes: Some(&mut self.transition[..n * n]),
                    noise: noise.take(),
                    scratch: &mut workshop.scratch,
                });
            }
        }
        self.noise.adjust(model.weights);
    }

    /// Statistical linear regression, which adds Ω to the noise.
    fn regress(&mut self, model: &Linearized<'_>, inputs: &Inputs<'_>, moments: Moments<'_>, workshop: &mut Workshop) {
        let (problem, n, lanes) = (model.problem(), model.problem().n, inputs.regressed_links);
        let fit = Fit {
            lanes,
            angles: problem.space.angles(),
            rotations: problem.space.rotations(),
            inputs: n,
            means: &mut self.residual[..n],
            slopes: &mut self.transition[..n * n],
        };
        let error = workshop.regress(model, inputs.purpose, fit, &mut |points, scratch| {
            problem.motion.evaluate_lanes(points.batch(lanes, moments, 0, scratch));
        });
        self.noise.add(lanes, error);
    }
}
