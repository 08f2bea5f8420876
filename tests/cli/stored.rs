//! Files that an earlier release read and wrote keep their meaning.
//!
//! `stored` has a folder for each format version. Each case in it holds a model file, its logs, the `arguments` of
//! `retrodict smooth`, and the `output.csv` and `report.json` that the release wrote. They stand for users' files: add
//! cases, but never regenerate one.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::support::{Folder, Table};

/// In standard deviations, which leaves room for a different stopping rule.
const TOLERANCE: f64 = 0.02;
const METRES_PER_DEGREE: f64 = 111e3;

struct Case {
    name: String,
    folder: Folder,
}

fn cases() -> Vec<Case> {
    let entries = |folder: &Path| fs::read_dir(folder).unwrap().map(Result::unwrap);
    let copy = |case: fs::DirEntry| {
        let folder = Folder::new();
        for file in entries(&case.path()) {
            folder.write(file.file_name().to_str().unwrap(), fs::read(file.path()).unwrap());
        }
        Case { name: case.file_name().into_string().unwrap(), folder }
    };
    let versions = entries(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/stored"));
    let cases: Vec<Case> = versions.flat_map(|version| entries(&version.path())).map(copy).collect();
    assert!(!cases.is_empty());
    cases
}

impl Case {
    fn stored_output(&self) -> Table {
        Table::parse(&self.folder.read("output.csv"))
    }

    /// Today's output and report.
    fn smooth(&self, options: &str) -> (Table, Value) {
        let run = self.folder.run(&format!("smooth {} --report today.json {options}", self.folder.read("arguments")));
        let has_failed_track = keys(&self.folder.json("report.json")).contains(".tracks.error");
        assert_eq!(run.status, i32::from(has_failed_track), "{}: {}", self.name, run.stderr);
        (Table::parse(&run.stdout), self.folder.json("today.json"))
    }

    /// Those that give the stored estimate. An unknown constant was at the joint mode, which the named methods still give.
    fn options(&self) -> &'static str {
        if keys(&self.folder.json("report.json")).contains(".tracks.constants") { "--method ls-ieks" } else { "" }
    }

    /// New columns may follow the stored ones.
    fn assert_matches_stored(&self, today: &Table) {
        let (name, stored) = (&self.name, self.stored_output());
        assert!(today.header.starts_with(&stored.header), "{name}: {:?} was {:?}", today.header, stored.header);
        assert_eq!(today.rows.len(), stored.rows.len(), "{name}: rows");
        for column in &stored.header {
            let scales = scales(&stored, column);
            for (row, (found, expected)) in today.texts(column).into_iter().zip(stored.texts(column)).enumerate() {
                let is_close = scales.as_ref().is_some_and(|scales| {
                    difference(found, expected).is_some_and(|error| error.abs() <= TOLERANCE * scales[row])
                });
                assert!(found == expected || is_close, "{name}: {column} in row {row} is {found:?}, not {expected:?}");
            }
        }
    }
}

/// What a column's differences are measured against, row by row. Names and times have no such scale.
fn scales(table: &Table, column: &str) -> Option<Vec<f64>> {
    let std = |state: &str| {
        let name = format!("std_{state}");
        // An undetermined state must stay so, which an infinite scale would not demand.
        let finite = |std: f64| if std.is_finite() { std } else { 0.0 };
        table.header.contains(&name).then(|| table.numbers(&name).into_iter().map(finite).collect::<Vec<_>>())
    };
    let degrees = |metres: Vec<f64>| metres.iter().map(|metres| metres / METRES_PER_DEGREE).collect();
    match column.split('_').collect::<Vec<_>>()[..] {
        ["lat"] => std("y").map(degrees),
        ["lon"] => std("x").map(degrees),
        // A small turn changes a quaternion by half its angle.
        ["qw" | "qx" | "qy" | "qz"] => Some(std("rx")?.iter().map(|angle| 0.5 * angle).collect()),
        ["cov", a, b] => Some(std(a)?.iter().zip(std(b)?).map(|(a, b)| a * b).collect()),
        ["std", state] | [state] => std(state),
        _ => None,
    }
}

fn difference(found: &str, expected: &str) -> Option<f64> {
    Some(found.parse::<f64>().ok()? - expected.parse::<f64>().ok()?)
}

/// Every key at any depth, such as `.tracks.history.cost`.
fn keys(value: &Value) -> BTreeSet<String> {
    match value {
        Value::Array(items) => items.iter().flat_map(keys).collect(),
        Value::Object(entries) => entries
            .iter()
            .flat_map(|(key, value)| {
                keys(value).into_iter().chain([String::new()]).map(move |inner| format!(".{key}{inner}"))
            })
            .collect(),
        _ => BTreeSet::new(),
    }
}

#[test]
fn stored_models_and_logs_give_the_stored_output() {
    for case in cases() {
        case.assert_matches_stored(&case.smooth(case.options()).0);
    }
}

#[test]
fn the_report_keeps_every_key() {
    for case in cases() {
        let (stored, today) = (keys(&case.folder.json("report.json")), keys(&case.smooth("").1));
        let missing: Vec<_> = stored.difference(&today).collect();
        assert!(missing.is_empty(), "{}: the report has lost {missing:?}", case.name);
    }
}

#[test]
fn a_stored_output_is_a_start() {
    // A start needs every state at every step.
    let is_complete = |case: &Case| case.stored_output().rows.iter().flatten().all(|cell| !cell.is_empty());
    for case in cases().into_iter().filter(is_complete) {
        case.assert_matches_stored(&case.smooth(&format!("--start output.csv {}", case.options())).0);
    }
}
