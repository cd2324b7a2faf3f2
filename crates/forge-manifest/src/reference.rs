//! Writes the sections as the reference page, docs/reference.md.

use crate::key::{Field, Shape};
use crate::sections::{GROUPS, SECTIONS};
use crate::variable::VARIABLES;

/// The manifest reference, in Markdown.
pub fn reference() -> String {
    let mut page = String::from(include_str!("reference.md"));
    page += "\n## Variables\n\nOnly `${` is special, and `$${` writes it literally. ";
    page += "A path expands to what is right from where the command runs.\n\n| Variable | Value |\n|---|---|\n";
    page.extend(
        VARIABLES
            .iter()
            .map(|(name, doc)| format!("| `${{{name}}}` | {doc} |\n")),
    );
    page += "\n## Tables\n";
    for section in SECTIONS {
        page += &format!("\n### {}\n\n{}\n", section.title, section.doc);
        page += &rows(section.own);
        let link = |title: &str| {
            format!(
                "[{title}](#{})",
                title.to_lowercase().replace(' ', "-").replace('\'', "")
            )
        };
        let shared: Vec<String> = section
            .shared
            .iter()
            .map(|group| link(group.title))
            .collect();
        if !shared.is_empty() {
            page += &format!("\nShared keys: {}.\n", shared.join(", "));
        }
    }
    page += "\n## Shared keys\n";
    page.extend(
        GROUPS
            .iter()
            .map(|group| format!("\n### {}\n{}", group.title, rows(group.fields))),
    );
    page
}

fn rows(fields: &[Field]) -> String {
    let row = |field: &Field| {
        format!(
            "| `{}` | {} | {} |\n",
            field.key,
            kind(field.shape),
            field.doc
        )
    };
    let rows: String = fields.iter().map(row).collect();
    if rows.is_empty() {
        rows
    } else {
        format!("\n| Key | Value | Meaning |\n|---|---|---|\n{rows}")
    }
}

fn kind(shape: Shape) -> String {
    match shape {
        Shape::Bool => "boolean".into(),
        Shape::Seconds => "number".into(),
        Shape::One(_) => "string".into(),
        Shape::Scalar(_) => "string, number or boolean".into(),
        Shape::Version => "string or number".into(),
        Shape::Choice(valid) => format!("`{}`", valid.join("`, `")),
        Shape::Condition => "condition".into(),
        Shape::List(_) => "list".into(),
        Shape::Map(inner) => format!("table: each a {}", kind(*inner)),
        Shape::Table(_) => "table".into(),
        Shape::Tables(_) | Shape::When => "tables".into(),
    }
}
