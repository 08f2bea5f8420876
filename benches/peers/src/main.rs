//! Times retrodict beside its peers on the same data, checks that the answers agree, and prints
//! Markdown tables.

mod machine;
mod ours;
mod peer;
mod plot;
#[path = "../../problems/mod.rs"]
mod problems;
mod race;
mod section;
mod table;
mod user_models;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};

use race::Effort;
use section::Section;

/// Times retrodict beside its peers, and fails if their answers disagree.
#[derive(Parser)]
struct Arguments {
    /// The sections to run [default: all, but `scaling` only with --plot]
    sections: Vec<Section>,
    /// Shorten long tracks and repeat little: this checks the answers, but the times mean little
    #[arg(long)]
    quick: bool,
    /// Where `scaling` writes its plot
    #[arg(long, value_name = "SVG", required_if_eq("sections", "scaling"))]
    plot: Option<PathBuf>,
    /// Act as the child process of `memory`, for this one of its cases
    #[arg(long, hide = true)]
    peak_memory_of: Option<usize>,
}

fn main() -> Result<()> {
    let Arguments { mut sections, quick, plot, peak_memory_of } = Arguments::parse();
    let effort = if quick { Effort::Quick } else { Effort::Full };
    peer::lapack::use_one_thread();
    rayon::ThreadPoolBuilder::new().num_threads(2).build_global()?;
    if let Some(case) = peak_memory_of {
        return section::memory::report_own_peak(case, effort);
    }
    if sections.is_empty() {
        sections.extend(Section::value_variants().iter().filter(|&&it| it != Section::Scaling || plot.is_some()));
    }

    println!("CPU: {}, {} logical cores.", machine::cpu_model()?, std::thread::available_parallelism()?);
    println!("Times are in ns per step: the best of interleaved runs, on one thread unless stated.");
    println!("A difference is the largest |a − b| / (1 + |b|) between two answers.");
    if quick {
        println!("This is a quick run, so its times mean little.");
    }
    for section in sections {
        section.run(effort, plot.as_deref()).with_context(|| format!("section {section:?} failed"))?;
    }
    Ok(())
}
