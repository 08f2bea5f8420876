//! Finds the time, the position, the track, the accuracy, the height and the velocity in a table.

use std::collections::HashSet;

use crate::files::input::parts;
use crate::files::input::roles::{self, Headings, Shape};
use crate::files::input::table::Table;
use crate::files::projection::median;

/// The rows by which times and accuracies are judged.
const SAMPLE: usize = 300;
/// In metres, a common receiver's error on each axis for a dilution of precision of one.
const RANGE_ERROR: f64 = 2.5;
/// A receiver's error in height, beside that on each axis of the plane.
const VERTICAL: f64 = 1.5;
const CLOCK: &str = "%H%M%S%.f";

/// By name. What could not be told is empty.
#[derive(Default)]
pub struct Columns {
    pub time: Vec<String>,
    /// A key of `[data]` that says how to read the time, and its value.
    pub time_setting: Option<(&'static str, &'static str)>,
    /// Whether the time is a plain number of which nothing gives the unit.
    pub assumes_seconds: bool,
    pub position: Vec<String>,
    pub is_geographic: bool,
    /// Whether x and y look like a longitude and a latitude.
    pub may_be_degrees: bool,
    pub track: Option<String>,
    pub accuracy: Option<Accuracy>,
    pub height: Option<String>,
    pub height_accuracy: Option<Accuracy>,
    /// What may be a speed and a course.
    pub velocity: Option<[String; 2]>,
}

#[derive(Clone)]
pub struct Accuracy {
    pub columns: Vec<String>,
    /// The standard deviation that a logged one stands for.
    pub scale: f64,
}

pub(super) struct Survey<'a> {
    pub table: &'a Table<'a>,
    pub shapes: Vec<Shape>,
    /// By column, the first cells that have its shape.
    pub cells: Vec<Vec<String>>,
}

type Time = (Vec<usize>, Option<(&'static str, &'static str)>);

pub fn find(table: &Table<'_>) -> Columns {
    let shapes = table.shapes();
    let mut cells = vec![Vec::new(); shapes.len()];
    table.scan(SAMPLE, |row| {
        let fits = |&column: &usize| shapes[column] != Shape::Missing && Shape::of(row.cell(column)) == shapes[column];
        (0..shapes.len()).filter(fits).for_each(|column| cells[column].push(row.cell(column).to_owned()));
    });
    let survey = Survey { table, shapes, cells };
    let names = |columns: &[usize]| Vec::from_iter(columns.iter().map(|&column| table.unique_name(column)));
    let ((time, time_setting), (position, is_geographic)) = (survey.time().unwrap_or_default(), survey.position());
    let is_open = !time.is_empty() && !table.has_own_times() && time_setting.is_none_or(|(key, _)| key == "time_unit");
    let time = if is_open { parts::completed(table, &time) } else { time };
    // With a column for the fraction, one unit would not do.
    let time_setting = time_setting.filter(|_| time.len() == 1);
    let stated = |columns: Vec<usize>| {
        let is_dilution = table.header[*columns.first()?].to_lowercase().contains("dop");
        Some(Accuracy { columns: names(&columns), scale: if is_dilution { RANGE_ERROR } else { 1.0 } })
    };
    let accuracy = survey.accuracy(is_geographic);
    let (track, accuracy) = (survey.track(&time, &position, &accuracy), stated(accuracy));
    let from_plane = accuracy.clone().filter(|own| is_geographic && own.columns.len() == 1);
    let by_word =
        |words| survey.with_word(words).find(|&column| Some(column) != track).map(|own| table.unique_name(own));
    Columns {
        track: names(track.as_slice()).pop(),
        assumes_seconds: time_setting.is_none()
            && matches!(time[..], [column] if survey.shapes[column] == Shape::Number),
        may_be_degrees: !is_geographic && position.len() == 2 && position.iter().all(|&own| survey.may_be_degrees(own)),
        time: names(&time),
        time_setting,
        position: names(&position),
        is_geographic,
        accuracy,
        height_accuracy: stated(Vec::from_iter(survey.stated(roles::HEIGHT_STD)))
            .or(from_plane.map(|own| Accuracy { scale: VERTICAL * own.scale, ..own })),
        velocity: by_word(roles::SPEED_WORDS).zip(by_word(roles::COURSE_WORDS)).map(<[String; 2]>::from),
        height: names(survey.numeric(roles::HEIGHT).next().as_slice()).pop(),
    }
}

impl Survey<'_> {
    pub(super) fn named(&self, headings: Headings) -> impl Iterator<Item = usize> + use<> {
        roles::find(&self.table.header[..self.shapes.len()], headings).into_iter()
    }

    fn numeric(&self, headings: Headings) -> impl Iterator<Item = usize> {
        self.named(headings).filter(|&column| self.shapes[column] == Shape::Number)
    }

    fn numbers(&self, column: usize) -> impl Iterator<Item = f64> {
        self.cells[column].iter().filter_map(|cell| roles::number(cell))
    }

    /// The columns, and whether they are a latitude and a longitude.
    fn position(&self) -> (Vec<usize>, bool) {
        // A log may well begin without a fix.
        let is_radians =
            |&column: &usize| roles::words(&self.table.header[column]).iter().any(|word| word.starts_with("rad"));
        let first = |headings| {
            self.numeric(headings)
                .chain(self.named(headings).filter(|&column| self.shapes[column] == Shape::Missing))
                .find(|column| !is_radians(column))
        };
        let pair = |a, b| Some(vec![first(a)?, first(b)?]);
        let is_pair =
            |&column: &usize| self.shapes[column] == Shape::Text && self.cells[column][0].matches('.').count() >= 2;
        let geographic =
            pair(roles::LATITUDE, roles::LONGITUDE).or_else(|| Some(vec![self.named(roles::PLACE).find(is_pair)?]));
        geographic.map_or_else(|| (pair(roles::X, roles::Y).unwrap_or_default(), false), |columns| (columns, true))
    }

    fn may_be_degrees(&self, column: usize) -> bool {
        let range =
            self.numbers(column).fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| [low.min(x), high.max(x)]);
        let is_fine = self.cells[column].iter().any(|cell| roles::decimals(cell) >= 5);
        is_fine && (1.0..=180.0).contains(&range[0].abs()) && range[1] - range[0] < 0.01 * range[0].abs()
    }

    /// The columns of numbers whose headings have one of `words`, from the most telling on, and are of nothing else.
    fn with_word(&self, words: Headings) -> impl Iterator<Item = usize> {
        const OTHERS: [&str; 9] = ["accuracy", "acc", "error", "std", "vertical", "wind", "air", "max", "id"];
        let is_meant = |word: &str, column: usize| {
            let own = roles::words(&self.table.header[column]);
            own.iter().any(|own| own == word) && !own.iter().any(|own| OTHERS.contains(&own.as_str()))
        };
        let numeric = (0..self.shapes.len()).filter(|&column| self.shapes[column] == Shape::Number);
        words.iter().flat_map(move |word| numeric.clone().filter(move |&column| is_meant(word, column)))
    }

    /// A column of accuracies. Receivers write zero where they have none, and some never have one.
    fn stated(&self, headings: Headings) -> Option<usize> {
        let is_filled =
            |&column: &usize| 10 * self.numbers(column).filter(|&own| own > 0.0).count() > self.cells[column].len();
        self.numeric(headings).find(is_filled)
    }

    /// One column for each axis in the order of the position's, or one for both, or none.
    fn accuracy(&self, is_geographic: bool) -> Vec<usize> {
        match (self.stated(roles::NORTH_STD), self.stated(roles::EAST_STD)) {
            (Some(north), Some(east)) => {
                if is_geographic {
                    vec![north, east]
                } else {
                    vec![east, north]
                }
            }
            _ => Vec::from_iter(self.stated(roles::ACCURACY)),
        }
    }

    /// Of all that may be the time, the first with the finest resolution.
    fn time(&self) -> Option<Time> {
        let header = &self.table.header;
        let mut likely = Vec::from_iter(
            self.named(roles::TIME).chain(
                (0..self.shapes.len())
                    .filter(|&column| roles::is_time(&header[column]) || self.shapes[column] >= Shape::Clock),
            ),
        );
        let mut seen = HashSet::new();
        likely.retain(|&column| seen.insert(column));
        let is_stored = |column: usize| roles::is_time_of_storing(&header[column]);
        let has_rival =
            |column: usize| likely.iter().any(|&own| !is_stored(own) && self.shapes[own] == self.shapes[column]);
        let likely = Vec::from_iter(likely.iter().copied().filter(|&column| !is_stored(column) || !has_rival(column)));
        let shaped = |shape: Shape| likely.iter().copied().filter(move |&column| self.shapes[column] == shape);
        let in_unit = |unit: &str| {
            (0..self.shapes.len())
                .find(|&column| self.shapes[column] == Shape::Number && roles::time_unit(&header[column]) == Some(unit))
        };
        let calendar = roles::calendar(header);
        let is_fraction = |&column: &usize| self.numbers(column).all(|nanoseconds| nanoseconds < 1e9);
        let whole = [
            shaped(Shape::Date).zip(shaped(Shape::Clock)).map(<[usize; 2]>::from).map(Vec::from).next(),
            in_unit("gps-week").zip(in_unit("s")).map(<[usize; 2]>::from).map(Vec::from),
            in_unit("s").zip(in_unit("ns").filter(is_fraction)).map(<[usize; 2]>::from).map(Vec::from),
            (calendar.len() >= 5).then_some(calendar),
        ];
        let whole = shaped(Shape::Instant).map(|column| vec![column]).chain(whole.into_iter().flatten());
        let mut found = Vec::from_iter(whole.map(|columns| (columns, None)));
        // A plain number may be only a part of the stamp, if there is a date beside it.
        let has_date = likely
            .iter()
            .any(|&column| self.shapes[column] == Shape::Date || header[column].eq_ignore_ascii_case("date"));
        let setting = |column| self.absolute_setting(column).filter(|&(_, format)| format != CLOCK || !has_date);
        found.extend(shaped(Shape::Number).filter_map(|column| Some((vec![column], Some(setting(column)?)))));
        if found.is_empty() && has_date && shaped(Shape::Number).count() + shaped(Shape::Date).count() > 1 {
            return None;
        }
        let unit = |column: usize| roles::time_unit(&header[column]).map(|unit| ("time_unit", unit));
        let counted = self.numeric(roles::TIME).next().or(shaped(Shape::Number).next().filter(|_| found.is_empty()));
        let others = shaped(Shape::Clock)
            .chain(shaped(Shape::Date))
            .chain(self.numeric(roles::FRAME))
            .take(usize::from(found.is_empty() && counted.is_none()));
        found.extend(
            counted
                .map(|column| (vec![column], unit(column)))
                .into_iter()
                .chain(others.map(|column| (vec![column], None)))
                .collect::<Vec<_>>(),
        );
        let distinct = |(columns, _): &Time| {
            let stamp = |row: usize| Vec::from_iter(columns.iter().map(|&column| self.cells[column].get(row)));
            HashSet::<Vec<_>>::from_iter((0..self.cells[columns[0]].len()).map(stamp)).len()
        };
        found.into_iter().rev().max_by_key(distinct)
    }

    /// How to read numbers that are plainly dates.
    fn absolute_setting(&self, column: usize) -> Option<(&'static str, &'static str)> {
        let (heading, cells, numbers) =
            (&self.table.header[column], &self.cells[column], Vec::from_iter(self.numbers(column)));
        let step =
            median(numbers.windows(2).map(|pair| (pair[1] - pair[0]).abs()).filter(|&step| step > 0.0)).unwrap_or(0.0);
        // A receiver's first rows may have no time yet.
        let usual = median(numbers.iter().copied())?;
        let is_unix = |&(_, scale): &(&str, f64)| (5e8..5e9).contains(&(usual / scale));
        let is_serial =
            cells.iter().any(|cell| roles::may_be_serial(heading, cell)) && roles::time_unit(heading).is_none();
        match roles::compact_date_format(&cells[0]) {
            // A day alone is not the whole stamp of a log whose rows share it.
            Some(format) => {
                (format.len() > 6 || cells.windows(2).all(|pair| pair[0] != pair[1])).then_some(("time_format", format))
            }
            None if is_serial && (step < 0.008 || heading.to_lowercase().contains("date")) => {
                Some(("time_unit", "spreadsheet"))
            }
            None if is_clock_without_colons(&numbers) && roles::time_unit(heading).is_none() => {
                Some(("time_format", CLOCK))
            }
            None => [("s", 1.0), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)]
                .into_iter()
                .find(is_unix)
                .map(|(unit, _)| ("time_unit", unit)),
        }
    }
}

/// Whether numbers such as `101559` and `101600` pass several minutes, and never show 60 to 99 seconds.
fn is_clock_without_colons(numbers: &[f64]) -> bool {
    let is_clock = |&number: &f64| (0.0..240_000.0).contains(&number) && number % 100.0 < 60.0 && number % 1e4 < 6e3;
    let steps = || numbers.windows(2).filter(|pair| pair[1] > pair[0]);
    let minutes = steps().filter(|pair| (pair[1] / 100.0).floor() > (pair[0] / 100.0).floor()).count();
    numbers.iter().all(is_clock) && minutes >= 2 && steps().count() >= 4 * minutes && numbers[0] >= 1000.0
}
