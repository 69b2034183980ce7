//! The paper's evaluation: its workloads on the library's structures and on its baselines.
//! `docs/paper-evaluation.md` has the method and the results.

mod args;
mod baselines;
mod crew;
mod plot;
mod point;
mod queues;
mod report;
mod suite;
mod tables;

use anyhow::{Context as _, ensure};
use clap::Parser;

use self::args::Args;
use self::point::Point;

fn main() -> anyhow::Result<()> {
    // `cargo test --all-targets` runs this program too, but without the flag.
    if !std::env::args().any(|arg| arg == "--bench") {
        return Ok(());
    }
    let args = Args::parse();
    let points = match &args.from {
        Some(path) => read(path).with_context(|| format!("cannot read {}", path.display()))?,
        None => measure(&args)?,
    };
    report::print(&points, args.json)?;
    args.plots.map_or(Ok(()), |folder| plot::write_all(&folder, &points))
}

fn measure(args: &Args) -> anyhow::Result<Vec<Point>> {
    let mut points = queues::queues().measure(args)?;
    points.extend(queues::stacks().measure(args)?);
    points.extend(tables::tables().measure(args)?);
    ensure!(!points.is_empty(), "--only and --workloads leave nothing to measure");
    Ok(points)
}

fn read(path: &std::path::Path) -> anyhow::Result<Vec<Point>> {
    std::fs::read_to_string(path)?.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}
