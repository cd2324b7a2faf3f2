//! Draws the time ratios of docs/benchmarks.md, so that each figure is written down once.

use std::fmt::Write;

use anyhow::{Result, ensure};

use crate::shell;

const LABELS: f64 = 470.0;
/// The length of a bar for a ratio of 1.
const UNIT: f64 = 300.0;
const ROW: usize = 26;

/// Each row that compares forge with another tool: its label and its ratio.
fn rows(page: &str) -> Vec<(String, f64)> {
    let row = |line: &str| match line.split('|').map(str::trim).collect::<Vec<_>>()[..] {
        [_, work, against, _, _, ratio, ..] if !against.contains("forge") => Some((
            format!("{work} ({against})").replace('`', ""),
            ratio.parse().ok()?,
        )),
        _ => None,
    };
    page.lines().filter_map(row).collect()
}

pub(crate) fn draw() -> Result<()> {
    let rows = rows(&shell::read(&shell::root().join("docs/benchmarks.md"))?);
    ensure!(
        !rows.is_empty(),
        "docs/benchmarks.md has no table of ratios"
    );
    let (height, peer) = (ROW * rows.len() + 44, LABELS + UNIT);
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 920 {height}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
         <text x=\"{LABELS}\" y=\"18\" fill=\"#555\">forge's time</text>\n\
         <text x=\"{peer}\" y=\"18\" fill=\"#555\" text-anchor=\"middle\">the peer's</text>\n\
         <path d=\"M{peer} 24V{height}\" stroke=\"#999\" stroke-dasharray=\"3\"/>\n"
    );
    for (index, (label, ratio)) in rows.iter().enumerate() {
        let (top, length) = (32 + ROW * index, UNIT * ratio);
        let (label, base) = (label.replace('&', "&amp;").replace('<', "&lt;"), top + 13);
        let colour = if *ratio > 1.0 { "#e8920c" } else { "#3f7fd0" };
        writeln!(
            svg,
            "<text x=\"{}\" y=\"{base}\" text-anchor=\"end\">{label}</text>",
            LABELS - 10.0
        )?;
        writeln!(
            svg,
            "<rect x=\"{LABELS}\" y=\"{top}\" width=\"{length:.0}\" height=\"18\" fill=\"{colour}\"/>"
        )?;
        let end = LABELS + length + 6.0;
        writeln!(svg, "<text x=\"{end:.0}\" y=\"{base}\">{ratio:.2}</text>")?;
    }
    shell::write(&shell::root().join("docs/benchmarks.svg"), svg + "</svg>\n")
}
