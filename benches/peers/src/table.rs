//! Markdown tables, printed a row at a time.

use anyhow::{Context, Result};

use crate::race::Run;

/// What a figure should be.
#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

impl Target {
    /// The target, and whether `figure` meets it.
    pub fn verdict(self, figure: f64) -> String {
        let word = |met| if met { "met" } else { "**missed**" };
        match self {
            // Only a difference of two times can come out so.
            _ if figure <= 0.0 => "**lost in noise**".to_owned(),
            Self::AtLeast(bound) => format!("≥ {bound}, {}", word(figure >= bound)),
            Self::AtMost(bound) => format!("≤ {bound}, {}", word(figure <= bound)),
        }
    }
}

pub fn begin(title: &str, note: &str, columns: &[&str]) {
    println!("\n## {title}\n\n{note}\n");
    row(columns);
    println!("|---|{}", "---:|".repeat(columns.len() - 1));
}

pub fn row(cells: &[impl AsRef<str>]) {
    println!("| {} |", cells.iter().map(AsRef::as_ref).collect::<Vec<_>>().join(" | "));
}

/// Begins a table of one time over another.
pub fn begin_ratios(title: &str, note: &str, [numerator, denominator]: [&str; 2]) {
    begin(title, note, &["case", numerator, denominator, "ratio", "target", "difference"]);
}

/// A row of such a table. `difference` is absent where the two have no answer in common.
pub fn ratio(case: &str, nanoseconds: [f64; 2], target: Target, difference: Option<f64>) {
    let [numerator, denominator] = nanoseconds;
    let ratio = numerator / denominator;
    row(&[
        case.to_owned(),
        format!("{numerator:.0}"),
        format!("{denominator:.0}"),
        format!("{ratio:.2}"),
        target.verdict(ratio),
        difference.map_or("n/a".to_owned(), |difference| format!("{difference:.0e}")),
    ]);
}

/// A row for two runs of `steps` steps, whose answers must agree.
pub fn compare(case: &str, steps: usize, runs: [&Run; 2], target: Target) -> Result<()> {
    let case = match runs[0].setting {
        "" => case.to_owned(),
        setting => format!("{case} ({setting})"),
    };
    let difference = runs[0].check_against(runs[1]).with_context(|| case.clone())?;
    ratio(&case, runs.map(|run| per_step(run.seconds, steps)), target, Some(difference));
    Ok(())
}

/// Nanoseconds per step.
pub fn per_step(seconds: f64, steps: usize) -> f64 {
    seconds * 1e9 / steps as f64
}

/// A count with commas between its thousands.
pub fn grouped(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}
