//! Sorts the measurements of a frame into *rounds*, in each of which one sensor serves several lanes.

use crate::kernel::lanes::{LANES, LaneSet};
use crate::model::Moments;
use crate::problem::{Problem, Slot};

#[derive(Clone, Copy)]
pub(crate) struct Round {
    pub moments: Moments,
    pub sensor: usize,
    pub lanes: LaneSet,
    pub first_row: usize,
}

/// Appends the rounds of `lanes`. Each lane meets its measurements in their order, which is by sensor.
pub(super) fn schedule(
    problem: &Problem,
    steps: &[usize; LANES],
    lanes: LaneSet,
    times: [f64; LANES],
    rounds: &mut Vec<Round>,
) {
    const NONE: Slot = Slot { sensor: u32::MAX, index: 0 };
    let (mut next, mut ends, slots) = ([0; LANES], [0; LANES], problem.slots(0..problem.steps()));
    for lane in lanes.iter() {
        [next[lane], ends[lane]] = problem.places(steps[lane]);
    }
    loop {
        let heads: [Slot; LANES] = std::array::from_fn(|lane| {
            let slot = slots.get(next[lane] as usize).copied().unwrap_or(NONE);
            if next[lane] < ends[lane] { slot } else { NONE }
        });
        let sensor = heads.iter().fold(NONE.sensor, |least, head| least.min(head.sensor));
        if sensor == NONE.sensor {
            return;
        }
        let index = heads.map(|head| if head.sensor == sensor { head.index as usize } else { 0 });
        (0..LANES).for_each(|lane| next[lane] += u32::from(heads[lane].sensor == sensor));
        rounds.push(Round {
            moments: Moments { time: times, dt: [0.0; LANES], index },
            sensor: sensor as usize,
            lanes: LaneSet::those(|lane| heads[lane].sensor == sensor),
            first_row: 0,
        });
        if next == ends {
            return;
        }
    }
}
