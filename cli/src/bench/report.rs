//! A benchmark's figures.

use serde::Serialize;

use super::Plan;
use super::load::Measured;
use crate::common::output::{count, row, table};

#[derive(Debug, Serialize)]
pub struct Report {
    connections: u32,
    batch: u32,
    size: u32,
    partitions: u32,
    seconds: f64,
    requests: u64,
    pub records: u64,
    requests_per_second: f64,
    records_per_second: f64,
    mib_per_second: f64,
    latency_us: Latency,
}

#[derive(Debug, Serialize)]
struct Latency {
    p50: u64,
    p90: u64,
    p99: u64,
    p999: u64,
    max: u64,
}

impl Report {
    pub fn new(plan: Plan, measured: &Measured) -> Self {
        let Plan { connections, batch, size, partitions, .. } = plan;
        let (seconds, requests) = (measured.elapsed.as_secs_f64(), measured.latencies.len());
        let records = requests * u64::from(batch);
        let at = |quantile| measured.latencies.value_at_quantile(quantile);
        Self {
            connections,
            batch,
            size,
            partitions,
            seconds,
            requests,
            records,
            requests_per_second: requests as f64 / seconds,
            records_per_second: records as f64 / seconds,
            mib_per_second: records as f64 * f64::from(size) / seconds / f64::from(1 << 20),
            latency_us: Latency {
                p50: at(0.5),
                p90: at(0.9),
                p99: at(0.99),
                p999: at(0.999),
                max: at(1.0),
            },
        }
    }

    pub fn to_table(&self) -> String {
        let connections = count(self.connections.into(), "connection");
        let batch = count(self.batch.into(), "record");
        let rate = format!(
            "{:.0} records/s, {:.0} requests/s, {:.1} MiB/s",
            self.records_per_second, self.requests_per_second, self.mib_per_second
        );
        let Latency { p50, p90, p99, p999, max } = self.latency_us;
        let latency = [("p50", p50), ("p90", p90), ("p99", p99), ("p99.9", p999), ("max", max)]
            .map(|(name, us)| format!("{name} {:.2} ms", us as f64 / 1000.0));
        table([
            row!["load", format!("{connections}, {batch} of {} bytes a request", self.size)],
            row!["stored", format!("{} in {:.2} s", count(self.records, "record"), self.seconds)],
            row!["rate", rate],
            row!["latency", latency.join(", ")],
        ])
    }
}
