//! Sorts the measurements of a frame into *rounds*, in each of which one sensor serves several lanes.

use crate::kernel::lanes::{LANES, LaneSet, each_lane};
use crate::problem::{Problem, Slot};

#[derive(Clone, Copy)]
pub(crate) struct Round {
    /// Each lane's measurement. An idle lane has the sensor's first.
    pub index: [usize; LANES],
    pub sensor: usize,
    pub lanes: LaneSet,
    pub first_row: usize,
}

/// Appends the rounds of `lanes`. Each lane meets its measurements in their order, which is by sensor.
pub(super) fn schedule(problem: &Problem, steps: &[usize; LANES], lanes: LaneSet, rounds: &mut Vec<Round>) {
    let ((slots, firsts), mut next, mut ends) = (problem.slot_table(), [0; LANES], [0; LANES]);
    let mut look_up = |lane: usize| (ends[lane], next[lane]) = (firsts[1..][steps[lane]], firsts[steps[lane]]);
    if lanes == LaneSet::ALL {
        (0..LANES).for_each(&mut look_up)
    } else {
        lanes.iter().for_each(&mut look_up)
    }
    let mut push =
        |index, sensor: u32, lanes| rounds.push(Round { index, sensor: sensor as usize, lanes, first_row: 0 });
    if let Some(lane) = lanes.lowest().filter(|_| !lanes.has_several()) {
        let own = &slots[next[lane] as usize..ends[lane] as usize];
        return own.iter().for_each(|slot| push([slot.index as usize; LANES], slot.sensor, lanes));
    }
    // Usually all lanes have the same sensors, and then there is nothing to merge.
    let count = ends[0] - next[0];
    if (0..LANES).fold(true, |is_same, lane| is_same & (ends[lane] - next[lane] == count)) {
        let own: [&[Slot]; LANES] = each_lane(|lane| &slots[next[lane] as usize..][..count as usize]);
        let is_shared = |at: &usize| (1..LANES).all(|lane| own[lane][*at].sensor == own[0][*at].sensor);
        let mut done = 0;
        for at in (0..count as usize).take_while(is_shared) {
            push(each_lane(|lane| own[lane][at].index as usize), own[0][at].sensor, lanes);
            done += 1;
        }
        if done == count {
            return;
        }
        next = each_lane(|lane| next[lane] + done);
    }
    while next != ends {
        let head = |lane: usize| slots.get(next[lane] as usize).filter(|_| next[lane] < ends[lane]);
        let heads = each_lane(|lane| *head(lane).unwrap_or(&Slot { sensor: u32::MAX, index: 0 }));
        let sensor = heads.iter().fold(u32::MAX, |least, head| least.min(head.sensor));
        let is_served = |lane: usize| heads[lane].sensor == sensor;
        push(
            each_lane(|lane| if is_served(lane) { heads[lane].index as usize } else { 0 }),
            sensor,
            LaneSet::those(is_served),
        );
        next = each_lane(|lane| next[lane] + u32::from(is_served(lane)));
    }
}
