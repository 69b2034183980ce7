//! Measures a set of structures side by side. All are loaded at once and take turns sample by
//! sample, so whatever else slows the machine slows them alike.

use anyhow::Context as _;

use crate::args::Args;
use crate::crew::{Mode, Sample};
use crate::point::{Latency, Point, Rate};

/// The threads at which structures are compared, tables filled and single operations timed.
pub const MAIN_THREADS: usize = 2;

/// At those threads, the ratios of these workloads are the headline, so they get more samples.
const HEADLINE: [&str; 3] = ["pair", "hit", "miss"];
const HEADLINE_FACTOR: u32 = 7;

/// A loaded structure. It fails a sample or the audit if it gave a wrong result.
pub trait Rig<W>: Send {
    fn sample(&mut self, workload: W, mode: Mode) -> anyhow::Result<Sample>;

    /// Compares what it holds with what it should.
    fn audit(&mut self) -> anyhow::Result<()>;

    /// The part of loading it that is measured, and so has the machine to itself.
    fn fill(&mut self) -> anyhow::Result<Option<Point>> {
        Ok(None)
    }
}

pub struct Entrant<W> {
    pub name: &'static str,
    /// Whether it is measured with the boundary too.
    pub boundary: bool,
    pub load: fn(&Args) -> anyhow::Result<Box<dyn Rig<W>>>,
}

pub struct Suite<W> {
    pub name: &'static str,
    pub entrants: Vec<Entrant<W>>,
    pub workloads: Vec<(String, W)>,
    /// The workloads whose tail latency is measured.
    pub timed: &'static [&'static str],
}

/// The samples of one structure, workload and number of threads.
#[derive(Default)]
struct Samples {
    bare: Vec<Sample>,
    with_boundary: Vec<Sample>,
    timed: Vec<Sample>,
}

impl<W: Copy> Suite<W> {
    pub fn measure(mut self, args: &Args) -> anyhow::Result<Vec<Point>> {
        self.entrants.retain(|entrant| args.wants(self.name, entrant.name));
        self.workloads
            .retain(|(name, _)| args.workloads.is_empty() || args.workloads.contains(name));
        if self.entrants.is_empty() || self.workloads.is_empty() {
            return Ok(Vec::new());
        }
        eprintln!("{}: loading", self.name);
        let mut rigs = self.load(args)?;
        let mut points = Vec::new();
        for (entrant, rig) in self.entrants.iter().zip(&mut rigs) {
            points.extend(rig.fill().context(entrant.name)?);
        }
        for &threads in &args.threads {
            eprintln!("{}: {threads} thread(s)", self.name);
            points.extend(self.measure_at(threads.into(), &mut rigs, args)?);
        }
        for (entrant, rig) in self.entrants.iter().zip(&mut rigs) {
            rig.audit().context(entrant.name)?;
        }
        Ok(points)
    }

    fn load(&self, args: &Args) -> anyhow::Result<Vec<Box<dyn Rig<W>>>> {
        std::thread::scope(|scope| {
            let spawn = |entrant: &Entrant<W>| {
                let Entrant { name, load, .. } = *entrant;
                scope.spawn(move || load(args).context(name))
            };
            let threads: Vec<_> = self.entrants.iter().map(spawn).collect();
            threads.into_iter().map(|thread| thread.join().expect("workers catch panics")).collect()
        })
    }

    fn measure_at(
        &self,
        threads: usize,
        rigs: &mut [Box<dyn Rig<W>>],
        args: &Args,
    ) -> anyhow::Result<Vec<Point>> {
        let cells = || {
            let entrants = || self.entrants.iter().enumerate();
            self.workloads.iter().flat_map(move |load| entrants().map(move |each| (load, each)))
        };
        let mut all: Vec<Samples> = cells().map(|_| Samples::default()).collect();
        for round in 0..args.rounds() * HEADLINE_FACTOR {
            for (((name, workload), (rig, entrant)), samples) in cells().zip(&mut all) {
                let for_all = round.is_multiple_of(HEADLINE_FACTOR);
                if !(for_all || threads == MAIN_THREADS && HEADLINE.contains(&name.as_str())) {
                    continue;
                }
                let mut sample = |boundary, latencies| {
                    let sample = rigs[rig].sample(*workload, Mode { threads, boundary, latencies });
                    sample.with_context(|| format!("{}, {name}, {threads} threads", entrant.name))
                };
                samples.bare.push(sample(false, false)?);
                if entrant.boundary {
                    samples.with_boundary.push(sample(true, false)?);
                }
                if for_all && threads == MAIN_THREADS && self.timed.contains(&name.as_str()) {
                    samples.timed.push(sample(false, true)?);
                }
            }
        }
        let points = cells().zip(all).filter_map(|(((workload, _), (_, entrant)), samples)| {
            Some(Point {
                with_boundary: Rate::of(&samples.with_boundary),
                latency_ns: Latency::of(&samples.timed),
                ..Point::new(entrant.name, workload, threads, Rate::of(&samples.bare)?)
            })
        });
        Ok(points.collect())
    }
}
