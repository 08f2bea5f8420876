//! Finds the column that tells one object's rows from another's.

use std::collections::{HashMap, HashSet};

use super::columns::Survey;
use crate::files::input::date::{self, DateOrder};
use crate::files::input::roles::{self, Shape};
use crate::files::projection::median;
use crate::files::wording::evenly_spaced;

const SAMPLE: usize = 50_000;
/// One step is plainly shorter than another if by this factor.
const SHORTER: f64 = 5.0;

impl Survey<'_> {
    /// A column whose heading says that it names tracks, or one that parts rows which share their times or jump about.
    pub(super) fn track(&self, time: &[usize], position: &[usize], accuracy: &[usize]) -> Option<usize> {
        let is_open = |column: &usize| [time, position, accuracy].iter().all(|taken| !taken.contains(column));
        // In aviation a `track` is a direction, which has decimals or changes all the time.
        let is_name = |&column: &usize| {
            self.shapes[column] == Shape::Text
                || self.cells[column].iter().all(|cell| roles::decimals(cell) == 0 || cell.ends_with(".0"))
        };
        let named = Vec::from_iter(self.named(roles::TRACK).filter(is_open).filter(is_name));
        let candidates =
            Vec::from_iter(named.iter().copied().chain((0..self.shapes.len().min(40)).filter(is_open).filter(is_name)));
        let (mut rows, mut clashes, mut places) = (0, 0, HashMap::<String, String>::new());
        let (mut groups, mut fixes) = (vec![Group::default(); candidates.len()], Vec::new());
        self.table.scan(SAMPLE, |row| {
            let time_key =
                Vec::from_iter(time.iter().map(|&column| sorting_key(row.cell(column)) * 1e3).map(|key| key as i128));
            fixes.extend(place(position.iter().map(|&column| row.cell(column))).map(|place| Fix {
                time: time_key,
                row: rows,
                place,
            }));
            let [stamp, place] = [time, position]
                .map(|columns| String::from_iter(columns.iter().flat_map(|&column| [row.cell(column), " "])));
            let is_clash = *places.entry(stamp).or_insert_with(|| place.clone()) != place;
            (rows, clashes) = (rows + 1, clashes + usize::from(is_clash));
            groups
                .iter_mut()
                .zip(&candidates)
                .for_each(|(group, &column)| group.add(row.cell(column), time.iter().map(|&own| row.cell(own))));
        });
        let is_plausible = |group: &Group| (2..=rows / 3).contains(&group.names.len()) && 10 * group.blanks < rows;
        let is_tangled = 5 * clashes > rows;
        let is_steady = |group: &Group| {
            group.changes < 2 * group.names.len() && (10 * group.changes < rows || self.table.has_own_times())
        };
        fixes.sort_by(|a, b| a.time.cmp(&b.time));
        let by_heading = (0..named.len()).find(|&at| {
            let is_direction =
                self.shapes[named[at]] == Shape::Number && self.table.header[named[at]].eq_ignore_ascii_case("track");
            let is_label = self.named(roles::LABEL).any(|own| own == named[at]) && groups[at].labels_one_path(&fixes);
            !is_label
                && (is_plausible(&groups[at]) || (self.table.has_own_times() && groups[at].names.len() > 1))
                && (!is_direction || is_tangled || is_steady(&groups[at]))
        });
        let untangles =
            |&at: &usize| is_tangled && is_plausible(&groups[at]) && 20 * (rows - groups[at].stamps.len()) < rows;
        let mended =
            Vec::from_iter(groups.iter().map(|own| if is_plausible(own) { own.jumps_mended(&fixes) } else { 0 }));
        let most = mended.iter().copied().max().filter(|&most| most >= 10 && 10 * most > rows).unwrap_or(0);
        let mends = |&at: &usize| 10 * mended[at] >= 9 * most;
        by_heading
            .filter(mends)
            .or_else(|| {
                (0..candidates.len()).filter(|at| most > 0 && mends(at)).min_by_key(|&at| groups[at].names.len())
            })
            .or_else(|| (0..candidates.len()).filter(untangles).min_by_key(|&at| groups[at].names.len()))
            .map(|at| candidates[at])
    }
}

struct Fix {
    /// A number for each part of the stamp.
    time: Vec<i128>,
    row: usize,
    place: [f64; 2],
}

impl Fix {
    fn distance(&self, other: &Self) -> f64 {
        (self.place[0] - other.place[0]).abs() + (self.place[1] - other.place[1]).abs()
    }

    /// In the units of the stamp's last part, and infinite where another part changes.
    fn interval(&self, later: &Self) -> f64 {
        match (self.time.split_last(), later.time.split_last()) {
            (Some((from, day)), Some((to, later_day))) if day == later_day => (to - from) as f64,
            _ => f64::INFINITY,
        }
    }
}

/// How a column would group the rows.
#[derive(Clone, Default)]
struct Group {
    /// Each with a number, and that number for each row.
    names: HashMap<String, u32>,
    rows: Vec<u32>,
    /// Hashes of each name with its time stamps.
    stamps: HashSet<u64>,
    last: String,
    changes: usize,
    blanks: usize,
}

impl Group {
    fn add<'a>(&mut self, name: &'a str, stamp: impl Iterator<Item = &'a str>) {
        use std::hash::{DefaultHasher, Hash, Hasher};
        let mut hasher = DefaultHasher::new();
        stamp.chain([name]).for_each(|part| part.hash(&mut hasher));
        self.stamps.insert(hasher.finish());
        self.blanks += usize::from(name.is_empty());
        let (next, mut number) = (self.names.len() as u32, self.rows.last().copied().unwrap_or(u32::MAX));
        if self.last != name {
            (self.last, self.changes) = (name.to_owned(), self.changes + 1);
            number = *self.names.entry(evenly_spaced(name)).or_insert(next);
        }
        self.rows.push(number);
    }

    /// Of `fixes` in order of time, how many are far nearer to the last of their own name than to the last of all.
    /// That is zero unless few are far further, since by chance there are as many of each.
    fn jumps_mended(&self, fixes: &[Fix]) -> usize {
        let (mut last, mut nearer, mut further) = (HashMap::new(), 0, 0);
        for (before, fix) in fixes.iter().zip(fixes.iter().skip(1)) {
            last.insert(self.rows[before.row], before);
            if let Some(own) = last.get(&self.rows[fix.row]).map(|own| fix.distance(own)).filter(|&own| own > 0.0) {
                nearer += usize::from(SHORTER * own < fix.distance(before));
                further += usize::from(own > SHORTER * fix.distance(before));
            }
        }
        if nearer > 5 * further { nearer } else { 0 }
    }

    /// Whether `fixes`, in order of time, change their name only now and then, and mostly with no pause and no jump.
    fn labels_one_path(&self, fixes: &[Fix]) -> bool {
        let (changes, within): (Vec<_>, Vec<_>) =
            fixes.iter().zip(fixes.iter().skip(1)).partition(|(a, b)| self.rows[a.row] != self.rows[b.row]);
        let [pause, jump] = [Fix::interval, Fix::distance].map(|apart| {
            SHORTER * median(within.iter().map(|(a, b)| apart(a, b)).filter(|&step| step > 0.0)).unwrap_or(0.0)
        });
        let seamless = changes.iter().filter(|(a, b)| a.interval(b) < pause && a.distance(b) < jump).count();
        2 * changes.len() <= within.len() && 4 * seamless > 3 * changes.len()
    }
}

/// Any number that sorts as a part of a stamp does.
fn sorting_key(cell: &str) -> f64 {
    let parsed = |order| date::parse(cell, Some(order), None).ok().map(|(_, time)| time as f64);
    roles::number(cell).or_else(|| parsed(DateOrder::DayFirst)).or_else(|| parsed(DateOrder::MonthFirst)).unwrap_or(0.0)
}

fn place<'a>(cells: impl Iterator<Item = &'a str> + Clone) -> Option<[f64; 2]> {
    let is_mark = |character: char| cells.clone().count() == 1 && " ,;()[]".contains(character);
    let mut numbers = cells.clone().flat_map(|cell| cell.split(is_mark)).filter_map(roles::number);
    Some([numbers.next()?, numbers.next()?]).filter(|&place| place != [0.0; 2])
}
