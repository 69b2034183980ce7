//! Draws the results as SVG.

use std::path::Path;

use anyhow::{Context as _, Result};
use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use crate::point::Point;
use crate::suite::MAIN_THREADS;

const PANEL: (u32, u32) = (300, 250);
const LEGEND_HEIGHT: u32 = 64;
const COLUMNS: usize = 3;
const FONT: &str = "sans-serif";

/// Colours that most colour-blind readers can tell apart.
const NAVY: RGBColor = RGBColor(0, 114, 178);
const SKY: RGBColor = RGBColor(86, 180, 233);
const TEAL: RGBColor = RGBColor(0, 158, 115);
const RUST: RGBColor = RGBColor(213, 94, 0);
const AMBER: RGBColor = RGBColor(230, 159, 0);
const PINK: RGBColor = RGBColor(204, 121, 167);
const GREY: RGBColor = RGBColor(90, 90, 90);

#[derive(Clone, Copy)]
enum Line {
    /// One of the library's structures, drawn solid.
    Library(&'static str, RGBColor),
    /// The same with the boundary, drawn thin.
    Boundary(&'static str, RGBColor),
    /// Drawn dashed.
    Baseline(&'static str, RGBColor),
}

use Line::{Baseline, Boundary, Library};

const QUEUES: &[Line] = &[
    Library("msq-vol", NAVY),
    Boundary("msq-vol", NAVY),
    Library("msq-indel", SKY),
    Library("msq-cas", TEAL),
    Library("combining", RUST),
    Baseline("durable-queue", AMBER),
    Baseline("log-queue", PINK),
    Baseline("dss-queue", TEAL),
    Baseline("pbcomb", RUST),
    Baseline("tx-queue", GREY),
];
const TABLES: &[Line] = &[
    Library("soft", NAVY),
    Boundary("soft", NAVY),
    Baseline("soft-plain", SKY),
    Library("clevel", RUST),
    Boundary("clevel", RUST),
    Baseline("clevel-plain", AMBER),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

impl Line {
    fn structure(self) -> &'static str {
        let (Library(name, _) | Boundary(name, _) | Baseline(name, _)) = self;
        name
    }

    fn label(self) -> String {
        match self {
            Boundary(name, _) => format!("{name} + boundary"),
            _ => self.structure().into(),
        }
    }

    fn draw(self, area: &Area<'_>, path: Vec<(i32, i32)>) -> Result<()> {
        match self {
            Library(_, colour) => area.draw(&PathElement::new(path, colour.stroke_width(3)))?,
            Boundary(_, colour) => area.draw(&PathElement::new(path, colour.stroke_width(1)))?,
            Baseline(_, colour) => {
                area.draw(&DashedPathElement::new(path, 6, 4, colour.stroke_width(2)))?;
            }
        }
        Ok(())
    }
}

/// What a figure's panels show.
#[derive(Clone, Copy)]
enum Measure {
    Throughput,
    Latency,
}

impl Measure {
    fn axes(self) -> ([&'static str; 4], &'static str, &'static str) {
        match self {
            Self::Throughput => (["1", "2", "4", "8"], "threads", "million operations a second"),
            Self::Latency => (["50", "99", "99.9", "99.99"], "percentile", "microseconds"),
        }
    }

    /// A line's height at each of the four places on the x axis, where it was measured.
    fn values(self, points: &[Point], line: Line, workload: &str) -> Vec<(i32, f64)> {
        let at = |threads| Point::find(points, line.structure(), workload, threads);
        let value = |place: i32| match (self, line) {
            (Self::Throughput, Boundary(..)) => {
                Some(at(1 << place)?.with_boundary?.ops_per_s as f64 / 1e6)
            }
            (Self::Throughput, _) => Some(at(1 << place)?.rate.ops_per_s as f64 / 1e6),
            (Self::Latency, Boundary(..)) => None,
            (Self::Latency, _) => {
                let ns = at(MAIN_THREADS)?.latency_ns?;
                Some([ns.p50, ns.p99, ns.p99_9, ns.p99_99][place as usize] as f64 / 1e3)
            }
        };
        (0..4).filter_map(|place| Some((place, value(place)?))).collect()
    }
}

/// Writes each figure for which there are results.
pub fn write_all(folder: &Path, points: &[Point]) -> Result<()> {
    std::fs::create_dir_all(folder)?;
    let figures = [
        ("queues.svg", QUEUES, Measure::Throughput, false),
        ("tables.svg", TABLES, Measure::Throughput, false),
        ("tables-skewed.svg", TABLES, Measure::Throughput, true),
        ("tables-latency.svg", TABLES, Measure::Latency, false),
    ];
    for (name, lines, measure, skewed) in figures {
        let shown = |line: &Line, workload| measure.values(points, *line, workload).len() > 1;
        let mut workloads: Vec<&str> = Vec::new();
        for Point { workload, .. } in points {
            let wanted =
                workload.ends_with("-skewed") == skewed && !workloads.contains(&&**workload);
            if wanted && lines.iter().any(|line| shown(line, workload)) {
                workloads.push(workload);
            }
        }
        let Some(first) = workloads.first() else { continue };
        let lines: Vec<Line> = lines.iter().copied().filter(|line| shown(line, first)).collect();
        figure(&folder.join(name), points, &lines, &workloads, measure).context(name)?;
    }
    Ok(())
}

fn figure(
    path: &Path,
    points: &[Point],
    lines: &[Line],
    workloads: &[&str],
    measure: Measure,
) -> Result<()> {
    let columns = if workloads.len() == 4 { 2 } else { COLUMNS };
    let rows = workloads.len().div_ceil(columns);
    let size = (PANEL.0 * COLUMNS as u32, PANEL.1 * rows as u32 + LEGEND_HEIGHT);
    let page = SVGBackend::new(path, size).into_drawing_area();
    page.fill(&WHITE)?;
    let (legend, body) = page.split_vertically(LEGEND_HEIGHT);
    let per_row = lines.len().div_ceil(2);
    for (line, cell) in lines.iter().zip(legend.margin(8, 8, 10, 0).split_evenly((2, per_row))) {
        line.draw(&cell, vec![(0, 12), (28, 12)])?;
        cell.draw(&Text::new(line.label(), (34, 6), (FONT, 15)))?;
    }
    for (workload, area) in workloads.iter().zip(body.split_evenly((rows, columns))) {
        let series = lines.iter().map(|line| (*line, measure.values(points, *line, workload)));
        panel(&page, &area, workload, &series.collect::<Vec<_>>(), measure)?;
    }
    Ok(page.present()?)
}

fn panel(
    page: &Area<'_>,
    area: &Area<'_>,
    title: &str,
    series: &[(Line, Vec<(i32, f64)>)],
    measure: Measure,
) -> Result<()> {
    let (ticks, x_label, y_label) = measure.axes();
    let highest = series.iter().flat_map(|(_, values)| values).fold(0.0, |most, at| at.1.max(most));
    let mut chart = ChartBuilder::on(area)
        .caption(title, (FONT, 19))
        .margin_right(20)
        .margin_bottom(8)
        .x_label_area_size(36)
        .y_label_area_size(54)
        .build_cartesian_2d(0..3, 0.0..highest * 1.08)?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 14))
        .x_label_formatter(&|place| ticks[*place as usize].into())
        .y_labels(6)
        .x_desc(x_label)
        .y_desc(y_label)
        .draw()?;
    for (line, values) in series {
        line.draw(page, values.iter().map(|at| chart.backend_coord(at)).collect())?;
    }
    Ok(())
}
