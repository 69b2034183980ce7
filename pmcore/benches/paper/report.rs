//! Prints the results, and the ratios that matter most.

use std::io::{self, Write};

use crate::point::{Point, Rate};
use crate::suite::MAIN_THREADS;

/// A structure, a workload, and the rivals whose best it is compared with.
const COMPARISONS: [(&str, &str, &[&str]); 6] = [
    ("msq-vol", "pair", &["durable-queue", "log-queue", "dss-queue"]),
    ("msq-vol", "pair", &["tx-queue"]),
    ("soft", "hit", &["soft-plain"]),
    ("soft", "miss", &["soft-plain"]),
    ("clevel", "hit", &["clevel-plain"]),
    ("clevel", "miss", &["clevel-plain"]),
];

/// With `json`, the ratios go to standard error.
pub fn print(points: &[Point], json: bool) -> io::Result<()> {
    let mut out = io::stdout().lock();
    if json {
        for point in points {
            writeln!(out, "{}", serde_json::to_string(point)?)?;
        }
        return ratios(&mut io::stderr(), points);
    }
    table(&mut out, points)?;
    writeln!(out)?;
    ratios(&mut out, points)
}

fn table(out: &mut impl Write, points: &[Point]) -> io::Result<()> {
    let rate =
        |rate: Rate| format!("{:>8.3} {:>8.2}", rate.ops_per_s as f64 / 1e6, rate.persists_per_op);
    writeln!(out, "{:60}with the boundary", "")?;
    let columns = "  Mops/s persists";
    writeln!(out, "{:16} threads {:15} {columns}  {columns}", "workload", "structure")?;
    for point in points {
        let Point { structure, workload, threads, .. } = point;
        write!(out, "{workload:16} {threads:7} {structure:15} {}", rate(point.rate))?;
        if let Some(with_boundary) = point.with_boundary {
            write!(out, "  {}", rate(with_boundary))?;
        }
        if let Some(ns) = point.latency_ns {
            write!(out, "  (p50 {} ns, p99 {}, p99.99 {})", ns.p50, ns.p99, ns.p99_99)?;
        }
        if let Some(load_factor) = point.load_factor {
            write!(out, "  (load factor {load_factor:.2})")?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn ratios(out: &mut impl Write, points: &[Point]) -> io::Result<()> {
    for (structure, workload, rivals) in COMPARISONS {
        let find = |name: &str| Point::find(points, name, workload, MAIN_THREADS);
        let best = rivals.iter().filter_map(|name| find(name));
        let best = best.max_by_key(|point| point.rate.ops_per_s);
        let (Some(own), Some(best)) = (find(structure), best) else { continue };
        let ratio = |rate: Rate| rate.ops_per_s as f64 / best.rate.ops_per_s as f64;
        let (bare, rival) = (ratio(own.rate), &best.structure);
        write!(
            out,
            "{workload}, {MAIN_THREADS} threads: {structure} does {bare:.2} times {rival}"
        )?;
        match own.with_boundary {
            Some(rate) => writeln!(out, ", and {:.2} with the boundary", ratio(rate))?,
            None => writeln!(out)?,
        }
    }
    Ok(())
}
