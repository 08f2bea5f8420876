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
    let mut push =
        |index, sensor: u32, lanes| rounds.push(Round { index, sensor: sensor as usize, lanes, first_row: 0 });
    // Steps never fall from lane to lane, and a filter's beliefs are all at one.
    if let Some(lane) = lanes.lowest().filter(|_| !lanes.has_several() || steps[0] == steps[LANES - 1]) {
        let own = problem.slots(steps[lane]..steps[lane] + 1);
        return own.iter().for_each(|slot| push([slot.index as usize; LANES], slot.sensor, lanes));
    }
    let mut look_up = |lane: usize| (ends[lane], next[lane]) = (firsts[1..][steps[lane]], firsts[steps[lane]]);
    if lanes == LaneSet::ALL {
        (0..LANES).for_each(&mut look_up)
    } else {
        lanes.iter().for_each(&mut look_up)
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
    let mut waiting = LaneSet::those(|lane| next[lane] < ends[lane]);
    while let Some(sensor) = waiting.iter().map(|lane| slots[next[lane] as usize].sensor).min() {
        let (mut index, mut served) = ([0; LANES], LaneSet::NONE);
        for lane in waiting.iter() {
            let head = slots[next[lane] as usize];
            if head.sensor == sensor {
                (index[lane], next[lane]) = (head.index as usize, next[lane] + 1);
                served |= LaneSet::only(lane);
                if next[lane] == ends[lane] {
                    waiting = waiting.without(LaneSet::only(lane));
                }
            }
        }
        push(index, sensor, served);
    }
}
