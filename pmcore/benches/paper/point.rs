//! One result: a structure, a workload and a number of threads. It is one line of `--json`.

use serde::{Deserialize, Serialize};

use crate::crew::Sample;

#[derive(Clone, Serialize, Deserialize)]
pub struct Point {
    pub structure: String,
    pub workload: String,
    pub threads: usize,
    /// As the paper measures, with no boundary between operations.
    #[serde(flatten)]
    pub rate: Rate,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub with_boundary: Option<Rate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency_ns: Option<Latency>,
    /// The greatest share of its slots that a table filled before it grew.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub load_factor: Option<f64>,
}

impl Point {
    pub fn new(structure: &str, workload: &str, threads: usize, rate: Rate) -> Self {
        let (structure, workload) = (structure.into(), workload.into());
        let (with_boundary, latency_ns, load_factor) = (None, None, None);
        Self { structure, workload, threads, rate, with_boundary, latency_ns, load_factor }
    }

    pub fn find<'a>(
        all: &'a [Self],
        structure: &str,
        workload: &str,
        threads: usize,
    ) -> Option<&'a Self> {
        all.iter().find(|it| {
            it.structure == structure && it.workload == workload && it.threads == threads
        })
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Rate {
    /// The median of the samples.
    pub ops_per_s: u64,
    /// Every fence counts, those of helping, retries and reclamation too.
    pub persists_per_op: f64,
    pub slowest: u64,
    pub fastest: u64,
}

impl Rate {
    pub fn of(samples: &[Sample]) -> Option<Self> {
        let rate = |sample: &Sample| (sample.ops as f64 / sample.elapsed.as_secs_f64()) as u64;
        let mut rates: Vec<u64> = samples.iter().map(rate).collect();
        rates.sort_unstable();
        let total = |part: fn(&Sample) -> u64| samples.iter().map(part).sum::<u64>() as f64;
        let persists = total(|sample| sample.fences) / total(|sample| sample.ops);
        Some(Self {
            ops_per_s: *rates.get(rates.len() / 2)?,
            persists_per_op: (persists * 100.0).round() / 100.0,
            slowest: *rates.first()?,
            fastest: *rates.last()?,
        })
    }
}

/// Percentiles of single operations. They include one reading of the clock.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Latency {
    pub p50: u64,
    pub p99: u64,
    pub p99_9: u64,
    pub p99_99: u64,
}

impl Latency {
    pub fn of(samples: &[Sample]) -> Option<Self> {
        let mut all: Vec<_> = samples.iter().flat_map(|sample| &sample.latencies).collect();
        all.sort_unstable();
        let at = |share: f64| Some(all.get((all.len() as f64 * share) as usize)?.as_nanos() as u64);
        Some(Self { p50: at(0.5)?, p99: at(0.99)?, p99_9: at(0.999)?, p99_99: at(0.9999)? })
    }
}
