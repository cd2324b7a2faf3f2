//! Writes the coverage as one page: a table of files, and each file's source with its counts.

use std::fmt::Write;
use std::path::Path;

use super::{Coverage, LineCounts, Share};
use crate::output::markup_text;
use crate::report::SIGNATURE;

const STYLE: &str = include_str!("page.css");

/// `sources` is the folder that the paths start at.
pub(crate) fn render(coverage: &Coverage, project: &str, sources: &Path) -> String {
    let (project, mut rows, mut sections) = (markup_text(project), String::new(), String::new());
    for (index, (path, counts)) in coverage.0.iter().enumerate() {
        let (name, share) = (markup_text(&path.to_string_lossy()), Share::of(counts));
        rows += &row(&format!("<a href=\"#file-{index}\">{name}</a>"), share);
        let text = std::fs::read(sources.join(path)).unwrap_or_default();
        _ = write!(
            sections,
            "<section id=\"file-{index}\">\n<header><a href=\"#\">All files</a><h2>{name}</h2>{}</header>\n<pre>{}</pre>\n</section>\n",
            summary(share),
            annotated(&String::from_utf8_lossy(&text), counts),
        );
    }
    format!(
        "<!DOCTYPE html>\n<!-- {SIGNATURE} -->\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Coverage of {project}</title>\n<style>\n{STYLE}</style>\n{sections}\
         <main>\n<h1>Coverage of {project}</h1>\n{}\n<table>\n\
         <tr><th>File<th class=\"number\">Lines<th class=\"number\">Missed<th class=\"number\">Covered<th>\n{rows}</table>\n</main>\n</html>\n",
        summary(coverage.total()),
    )
}

fn summary(share: Share) -> String {
    format!(
        "<p>{} of {} lines ran: <b>{}</b></p>",
        share.run,
        share.lines,
        share.percent()
    )
}

fn row(name: &str, share: Share) -> String {
    let (Share { run, lines }, percent) = (share, share.percent());
    format!(
        "<tr><td>{name}<td class=\"number\">{lines}<td class=\"number\">{}<td class=\"number\">{percent}\
         <td><div class=\"bar\"><div style=\"width: {percent}\"></div></div>\n",
        lines - run
    )
}

fn annotated(text: &str, counts: &LineCounts) -> String {
    let mut html = String::new();
    for (number, line) in (1..).zip(text.lines()) {
        let (class, count) = match counts.get(&number) {
            None => ("", String::new()),
            Some(0) => (" class=\"missed\"", "0".into()),
            Some(count) => (" class=\"ran\"", count.to_string()),
        };
        _ = write!(
            html,
            "<span{class}><i>{number}</i><b>{count}</b>{}</span>",
            markup_text(line)
        );
    }
    html
}
