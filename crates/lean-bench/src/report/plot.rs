//! A row as an SVG plot: a line for each contestant, on a logarithmic axis.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::{Row, Unit};

const WIDTH: i32 = 820;
const LINE: i32 = 38;
/// The margins around the axes.
const TOP: i32 = 62;
const BOTTOM: i32 = 34;
const LEFT: i32 = 270;
const RIGHT: i32 = 40;

const OUR_COLOUR: RGBColor = RGBColor(0x00, 0x72, 0xb2);
const PEER_COLOUR: RGBColor = RGBColor(0x66, 0x66, 0x66);
const GRID_COLOUR: RGBColor = RGBColor(0xe2, 0xe2, 0xe2);

fn font(size: i32, colour: &RGBColor, align: HPos) -> TextStyle<'_> {
    ("sans-serif", size).into_font().color(colour).pos(Pos::new(align, VPos::Center))
}

pub fn svg(Row { work, figures, .. }: &Row) -> Result<String> {
    let tails = figures.series.iter().filter_map(|series| series.tails);
    let values = figures.series.iter().map(|series| series.median);
    let values = values.chain(tails.clone().flat_map(|tails| [tails.p99, tails.p99_9]));
    let powers = values.map(f64::log10).filter(|power| power.is_finite());
    let first = powers.clone().reduce(f64::min).unwrap_or(0.0).floor() as i32;
    let last = powers.reduce(f64::max).unwrap_or(0.0).floor() as i32 + 1;
    let x = |value: f64| {
        let along = (value.log10() - f64::from(first)) / f64::from(last - first);
        LEFT + (along.clamp(0.0, 1.0) * f64::from(WIDTH - LEFT - RIGHT)) as i32
    };

    let bottom = TOP + LINE * figures.series.len() as i32;
    let mut text = String::new();
    let size = (WIDTH as u32, (bottom + BOTTOM) as u32);
    let area = SVGBackend::with_string(&mut text, size).into_drawing_area();
    area.fill(&WHITE)?;
    area.draw_text(&work.replace('`', ""), &font(19, &BLACK, HPos::Left), (16, 20))?;
    let dot = match figures.unit {
        Unit::NsPerOperation => "wall time per operation",
        Unit::Ns => "median",
        Unit::PercentOfCore => "share of one core",
    };
    let rings = if tails.count() > 0 { "; rings: p99 and p99.9 of single operations" } else { "" };
    let legend = format!("Dot: {dot}{rings}. Lower is better.");
    area.draw_text(&legend, &font(15, &PEER_COLOUR, HPos::Left), (16, 43))?;

    for value in (first..=last).map(|power| 10f64.powi(power)) {
        area.draw(&PathElement::new([(x(value), TOP), (x(value), bottom)], GRID_COLOUR))?;
        let label = figures.unit.show(value).replace(".00 ", " ").replace(".0 ", " ");
        area.draw_text(&label, &font(15, &PEER_COLOUR, HPos::Center), (x(value), bottom + 14))?;
    }
    for (line, series) in (0..).zip(&figures.series) {
        let y = TOP + LINE * line + 2 * LINE / 3;
        let colour = if series.name.starts_with("lean-") { &OUR_COLOUR } else { &PEER_COLOUR };
        area.draw_text(&series.name, &font(16, colour, HPos::Right), (LEFT - 14, y))?;
        let median = x(series.median);
        if let Some(tails) = series.tails {
            let (p99, p99_9) = (x(tails.p99), x(tails.p99_9));
            area.draw(&PathElement::new([(median.min(p99), y), (median.max(p99_9), y)], colour))?;
            for ring in [p99, p99_9] {
                area.draw(&Circle::new((ring, y), 4, WHITE.filled()))?;
                area.draw(&Circle::new((ring, y), 4, colour))?;
            }
        }
        let label = figures.unit.show(series.median);
        if series.median.log10().is_finite() {
            area.draw(&Circle::new((median, y), 5, colour.filled()))?;
            area.draw_text(&label, &font(15, colour, HPos::Center), (median, y - 14))?;
        } else {
            // Zero and "never" have no place on the axis.
            area.draw_text(&label, &font(15, colour, HPos::Left), (LEFT + 8, y))?;
        }
    }
    area.present()?;
    drop(area);
    Ok(text)
}
