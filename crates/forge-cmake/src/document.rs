//! A manifest while it is being written: tables of fields, in the order in which they are printed.

use std::fmt::Write;

use crate::shell::Unit;

pub(crate) const WIDTH: usize = 100;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Text(String),
    /// A boolean or a number.
    Bare(String),
    List(Vec<Unit>),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct DraftTable {
    /// Such as `lib`.
    pub section: &'static str,
    /// Empty for a table such as `[project]`.
    pub name: String,
    /// Each key is spelt as TOML has it, such as `files."a.c".flags`.
    pub fields: Vec<(String, Value)>,
    /// CMake's names for the languages that it compiles.
    pub languages: Vec<String>,
    /// Where the CMake project declares what it stands for, as `file:line`.
    pub place: String,
    /// A line to print above it.
    pub comment: &'static str,
}

impl DraftTable {
    pub(crate) fn new(section: &'static str, name: &str) -> Self {
        Self {
            section,
            name: name.to_owned(),
            ..Self::default()
        }
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Value> {
        self.fields
            .iter()
            .find(|(own, _)| own == key)
            .map(|(_, value)| value)
    }

    pub(crate) fn set(&mut self, key: &str, value: Value) {
        match self.fields.iter_mut().find(|(own, _)| own == key) {
            Some((_, old)) => *old = value,
            None => self.fields.push((key.to_owned(), value)),
        }
    }

    pub(crate) fn text(&mut self, key: &str, text: impl Into<String>) {
        self.set(key, Value::Text(text.into()));
    }

    pub(crate) fn bare(&mut self, key: &str, value: impl ToString) {
        self.set(key, Value::Bare(value.to_string()));
    }

    /// Appends to a list.
    pub(crate) fn push(&mut self, key: &str, unit: Unit) {
        match self.fields.iter_mut().find(|(own, _)| own == key) {
            Some((_, Value::List(units))) => units.push(unit),
            _ => self.set(key, Value::List(vec![unit])),
        }
    }

    /// Appends those words that the list does not have yet.
    pub(crate) fn add(&mut self, key: &str, words: impl IntoIterator<Item = String>) {
        for unit in words.into_iter().map(|word| vec![word]) {
            if !self.list(key).contains(&unit) {
                self.push(key, unit);
            }
        }
    }

    /// Takes `words` out of a list, and drops the list if that empties it.
    pub(crate) fn remove(&mut self, key: &str, words: &[String]) {
        self.fields.retain_mut(|(own, value)| match value {
            Value::List(units) if own == key => {
                units.retain(|unit| !words.contains(&unit[0]));
                !units.is_empty()
            }
            _ => true,
        });
    }

    /// The values that are single strings.
    pub(crate) fn texts(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().filter_map(|(_, value)| match value {
            Value::Text(text) => Some(text.as_str()),
            _ => None,
        })
    }

    pub(crate) fn list(&self, key: &str) -> &[Unit] {
        match self.get(key) {
            Some(Value::List(units)) => units,
            _ => &[],
        }
    }
}

/// Escapes `${`, so that the text is not expanded as a variable.
pub(crate) fn literal(text: &str) -> String {
    text.replace("${", "$${")
}

/// Quotes one part of a dotted key, if TOML requires it.
pub(crate) fn key(name: &str) -> String {
    let is_bare = !name.is_empty()
        && name
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b == b'_' || b == b'-');
    if is_bare {
        name.to_owned()
    } else if name.ends_with('\n') {
        escaped(name)
    } else {
        string(name)
    }
}

fn string(text: &str) -> String {
    let is_script = text.ends_with('\n') && !text.contains(|c: char| c.is_control() && c != '\n');
    if is_script && !text.contains("'''") {
        return format!("'''\n{text}'''");
    }
    if text.contains(['"', '\\']) && !text.contains(|c: char| c == '\'' || c.is_control()) {
        return format!("'{text}'");
    }
    escaped(text)
}

fn escaped(text: &str) -> String {
    let escaped = text.chars().map(|c| match c {
        '"' | '\\' => format!("\\{c}"),
        _ if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        _ => c.to_string(),
    });
    format!("\"{}\"", escaped.collect::<String>())
}

/// A list on one line if it fits, and otherwise on as few as hold it.
fn list(start: usize, units: &[Unit]) -> String {
    let items: Vec<String> = units
        .iter()
        .map(|unit| {
            unit.iter()
                .map(|word| string(word))
                .collect::<Vec<_>>()
                .join(", ")
        })
        .collect();
    let line = format!("[{}]", items.join(", "));
    if start + line.len() <= WIDTH || line.contains('\n') {
        return line;
    }
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        match lines
            .last_mut()
            .filter(|line| line.len() + item.len() + 2 <= WIDTH)
        {
            Some(line) => _ = write!(line, " {item},"),
            None => lines.push(format!("  {item},")),
        }
    }
    format!("[\n{}\n]", lines.join("\n"))
}

/// `start` is the column at which the value begins.
fn value_text(start: usize, value: &Value) -> String {
    match value {
        Value::Text(text) => string(text),
        Value::Bare(text) => text.clone(),
        Value::List(units) => list(start, units),
    }
}

pub(crate) fn inline_table(table: &DraftTable) -> String {
    let fields = table
        .fields
        .iter()
        .map(|(key, value)| format!("{key} = {}", value_text(0, value)));
    format!("{{ {} }}", Vec::from_iter(fields).join(", "))
}

pub(crate) fn render(tables: &[DraftTable]) -> String {
    let mut text = String::new();
    for table in tables
        .iter()
        .filter(|table| !table.fields.is_empty() || !table.name.is_empty())
    {
        let name = if table.name.is_empty() {
            String::new()
        } else {
            format!(".{}", key(&table.name))
        };
        if !text.is_empty() {
            text.push('\n');
        }
        if !table.comment.is_empty() {
            _ = writeln!(text, "# {}", table.comment);
        }
        _ = writeln!(text, "[{}{name}]", table.section);
        for (key, value) in &table.fields {
            let value = value_text(key.len() + 3, value);
            _ = writeln!(text, "{key} = {value}");
        }
    }
    text
}
