//! Catches strings that are valid TOML but cannot mean what their writer wanted.

use forge_base::Problem;

use crate::decode::{SAVE_AS_UTF8, USE_SLASHES};
use crate::key::StringRole;
use crate::{Text, parts};

pub(crate) fn check(text: &Text, role: StringRole) -> Result<(), Problem> {
    mistake(text, role).map_err(|problem| problem.at(&text.place))
}

fn mistake(text: &Text, role: StringRole) -> Result<(), Problem> {
    let value = text.value.as_str();
    let raw = text
        .place
        .source
        .text
        .get(text.place.span.clone())
        .unwrap_or_default();
    if role == StringRole::Prose {
        return Ok(());
    }
    if raw.contains('\u{fffd}') {
        return Err(Problem::new("this text is not valid UTF-8").hint(SAVE_AS_UTF8));
    }
    if value.contains('\0') {
        return Err(Problem::new("text cannot hold a zero byte"));
    }
    if role == StringRole::Literal {
        return Ok(());
    }
    if value.contains("${") {
        parts(value)?;
    }
    // A command's argument may well hold a line feed, but not in the middle of a file's name.
    let is_like_a_path = || {
        !raw.contains(' ')
            && raw
                .rsplit_once('.')
                .is_some_and(|(stem, end)| stem.contains('\\') && !end.contains('\\'))
    };
    if role == StringRole::Argument && (control_escape(raw).is_none() || !is_like_a_path()) {
        return Ok(());
    }
    if let Some(letter) = control_escape(raw) {
        let cause = format!(
            "`\\{letter}` here is an escape for another character, not a backslash and `{letter}`"
        );
        return Err(Problem::new(cause).hint(USE_SLASHES));
    }
    if value.is_empty() && role != StringRole::Flag {
        return Err(Problem::new("this cannot be empty"));
    }
    let edge = |c: char| {
        matches!(
            c,
            '\u{2018}'..='\u{201f}' | '\u{a0}' | '\u{200b}' | '\u{feff}'
        )
    };
    if value.starts_with(edge) || (role != StringRole::Define && value.ends_with(edge)) {
        let cause = "this starts or ends with a curly quote, a non-breaking space or an invisible character";
        return Err(Problem::new(cause).hint("delete that character"));
    }
    match role {
        StringRole::Flag => flag(value),
        StringRole::Define => define(value),
        StringRole::Library => library(value),
        _ => Ok(()),
    }
}

/// The letter of the first escape in a basic string that a Windows path would make by accident.
fn control_escape(raw: &str) -> Option<char> {
    let mut chars = raw.strip_prefix('"')?.chars();
    while let Some(c) = chars.next() {
        if c == '\\'
            && let Some(letter @ ('b' | 't' | 'n' | 'f' | 'r' | 'e' | 'x')) = chars.next()
        {
            return Some(letter);
        }
    }
    None
}

fn flag(value: &str) -> Result<(), Problem> {
    const TAKE_A_VALUE: [&str; 12] = [
        "-include", "-imacros", "-isystem", "-iquote", "-I", "-L", "-l", "-D", "-x", "-Xlinker",
        "-Xclang", "-T",
    ];
    if value.starts_with(|c| matches!(c, '\u{2010}'..='\u{2015}' | '\u{2212}')) {
        return Err(
            Problem::new("this flag starts with a typographic dash").hint("retype it as `-`")
        );
    }
    let words: Vec<&str> = value.split_whitespace().collect();
    if let [first, second, ..] = words[..] {
        let may_hold_spaces = first.contains(['/', '"', '\'', '$'])
            || (first.starts_with("-D") && first.contains('='));
        if TAKE_A_VALUE.contains(&first)
            || (first.starts_with('-') && second.starts_with('-') && !may_hold_spaces)
        {
            let cause = "each flag is one argument, and this holds several";
            return Err(Problem::new(cause).hint(format!("write {words:?}")));
        }
    }
    Ok(())
}

fn define(value: &str) -> Result<(), Problem> {
    if let Some(bare) = value.strip_prefix("-D") {
        return Err(
            Problem::new("a define is written without `-D`").hint(format!("write {bare:?}"))
        );
    }
    let name = value.split(['=', '(']).next().unwrap_or_default();
    if !name.contains("${")
        && (name.is_empty() || name.contains(|c: char| c.is_whitespace() || c == '-'))
    {
        let hint = "write each macro as a string of its own: \"NAME\" or \"NAME=value\"";
        return Err(Problem::new(format!("`{name}` is not a macro's name")).hint(hint));
    }
    Ok(())
}

fn library(value: &str) -> Result<(), Problem> {
    if let Some(name) = value.strip_prefix("-l") {
        return Err(Problem::new("a library is named without `-l`").hint(format!("write {name:?}")));
    }
    if value.starts_with('-') {
        return Err(Problem::new(format!("`{value}` is a flag, not a library"))
            .hint("move it to `link-flags`"));
    }
    Ok(())
}
