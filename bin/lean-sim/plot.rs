//! Line plots with confidence intervals, as SVG.

use std::ops::Range;

use plotters::{
    coord::{
        ranged1d::{DefaultFormatting, KeyPointHint},
        types::RangedCoordf64,
    },
    prelude::*,
};

const SIZE: (u32, u32) = (860, 480);
const FONT: &str = "sans-serif";
/// The legend has room for this many names, and a line that counts the rest.
const LEGEND_ROWS: i32 = 18;
/// Longer names are cut.
const LEGEND_CHARS: usize = 40;

/// Okabe and Ito's colours, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];

pub struct Plot {
    title: String,
    x: Axis,
    y: Axis,
    series: Vec<(String, Vec<Point>)>,
}

#[derive(Clone, Copy)]
pub enum Axis {
    /// From 0.
    Linear(&'static str),
    Log(&'static str),
}

#[derive(Clone, Copy)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    /// Half the height of the error bar.
    pub error: Option<f64>,
}

impl Plot {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Plot {
        Plot { title: title.into(), x, y, series: Vec::new() }
    }

    /// Adds a point to the series of this name. The legend lists them in order of arrival.
    pub fn add(&mut self, name: &str, point: Point) {
        match self.series.iter_mut().find(|series| series.0 == name) {
            Some((_, points)) => points.insert(points.partition_point(|p| p.x < point.x), point),
            None => self.series.push((name.to_owned(), vec![point])),
        }
    }

    pub fn svg(&self) -> anyhow::Result<String> {
        let points = || self.series.iter().flat_map(|series| &series.1);
        let (x_range, x_ticks) = self.x.fit(points().map(|point| point.x));
        let (y_range, y_ticks) = self.y.fit(points().map(|p| p.y + p.error.unwrap_or(0.0)));
        let floor = y_range.start;
        let place = |x, y| (self.x.place(x), self.y.place(y).max(floor));

        let mut svg = String::new();
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let body = page.margin(12, 0, 0, 0).titled(&self.title, (FONT, 20))?;
        let longest = self.series.iter().map(|series| series.0.len()).max().unwrap_or(0);
        let (left, legend) =
            body.split_horizontally(SIZE.0 - 50 - 7 * longest.min(LEGEND_CHARS) as u32);
        let mut chart = ChartBuilder::on(&left)
            .margin(12)
            .x_label_area_size(44)
            .y_label_area_size(if let Axis::Log(_) = self.y { 84 } else { 64 })
            .build_cartesian_2d(Ticked::new(x_range, x_ticks), Ticked::new(y_range, y_ticks))?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 15))
            .x_desc(self.x.name())
            .y_desc(self.y.name())
            .x_label_formatter(&|&place| self.x.label(place))
            .y_label_formatter(&|&place| self.y.label(place))
            .draw()?;

        for (((name, points), colour), row) in
            self.series.iter().zip(COLOURS.iter().cycle()).zip(1..)
        {
            let line = points.iter().map(|point| place(point.x, point.y));
            chart.draw_series(
                LineSeries::new(line, colour.filled().stroke_width(2)).point_size(2),
            )?;
            chart.draw_series(points.iter().filter_map(|&Point { x, y, error }| {
                let ends = [place(x, y - error?), place(x, y + error?)];
                Some(PathElement::new(ends, colour.stroke_width(2)))
            }))?;
            if row <= LEGEND_ROWS {
                let dash = [(4, 22 * row), (26, 22 * row)];
                legend.draw(&PathElement::new(dash, colour.stroke_width(3)))?;
                legend.draw(&Text::new(shortened(name), (32, 22 * row - 6), (FONT, 15)))?;
            }
        }
        if let unnamed @ 1.. = self.series.len().saturating_sub(LEGEND_ROWS as usize) {
            legend.draw(&Text::new(
                format!("+{unnamed}"),
                (4, 22 * LEGEND_ROWS + 16),
                (FONT, 15),
            ))?;
        }
        page.present()?;
        drop((chart, legend));
        drop((left, body, page));
        Ok(svg)
    }
}

fn shortened(name: &str) -> String {
    match name.char_indices().nth(LEGEND_CHARS) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}

impl Axis {
    fn name(self) -> &'static str {
        let (Axis::Linear(name) | Axis::Log(name)) = self;
        name
    }

    /// Where a value lies along the axis.
    fn place(self, value: f64) -> f64 {
        match self {
            Axis::Linear(_) => value,
            Axis::Log(_) => value.log10(),
        }
    }

    fn label(self, place: f64) -> String {
        let value = match self {
            Axis::Linear(_) => place,
            Axis::Log(_) => 10f64.powf(place),
        };
        (value as f32).to_string()
    }

    /// The range of places that holds these values, and the places of its ticks.
    fn fit(self, values: impl Iterator<Item = f64>) -> (Range<f64>, Vec<f64>) {
        let places = values.map(|value| self.place(value));
        let (low, high) = places
            .map(|p| (p, p))
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 1.0));
        if let Axis::Linear(_) = self {
            let range = 0.0..high.max(1.0) * 1.04;
            let ticks = RangedCoordf64::from(range.clone()).key_points(10);
            return (range, ticks);
        }
        let margin = ((high - low) * 0.03).max(0.05);
        let range = low - margin..high + margin;
        let steps: &[f64] = if high - low < 3.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
        let ticks: Vec<_> = (low.floor() as i32..=high.ceil() as i32)
            .flat_map(|decade| steps.iter().map(move |step| f64::from(decade) + step.log10()))
            .filter(|place| range.contains(place))
            .collect();
        (range, if ticks.is_empty() { vec![low, high] } else { ticks })
    }
}

/// A stretch of an axis, with ticks of our choosing.
struct Ticked {
    range: RangedCoordf64,
    ticks: Vec<f64>,
}

impl Ticked {
    fn new(range: Range<f64>, ticks: Vec<f64>) -> Ticked {
        Ticked { range: range.into(), ticks }
    }
}

impl Ranged for Ticked {
    type FormatOption = DefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, limit: (i32, i32)) -> i32 {
        self.range.map(value, limit)
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() { Vec::new() } else { self.ticks.clone() }
    }

    fn range(&self) -> Range<f64> {
        self.range.range()
    }
}
