//! Reads the prerequisites out of a depfile, by undoing what its writer did.
//!
//! No tool writes Make's real syntax. gcc, clang and GNU as put a backslash before a space (and
//! double those already there) and before `#`, double `$`, and leave colons alone. gcc escapes a
//! tab and clang does not. GNU ld, gold and mold escape nothing.

use forge_base::{DepfileKind, FilePath};

/// Returns the files that a depfile lists as read. `exists` is used to resolve ambiguous escapes.
pub fn parse_depfile(
    text: &[u8],
    kind: DepfileKind,
    exists: &dyn Fn(&FilePath) -> bool,
) -> Vec<FilePath> {
    let mut paths = match kind {
        DepfileKind::Linker => linker_inputs(text, exists),
        _ => prerequisites(text, kind),
    };
    if matches!(kind, DepfileKind::Clang | DepfileKind::Linker) {
        for path in paths
            .iter_mut()
            .filter(|path| !exists(&FilePath::from_bytes(path)))
        {
            restore_backslashes(path, exists);
        }
    }
    paths
        .iter()
        .map(|path| FilePath::from_bytes(from_working_folder(path)))
        .collect()
}

/// Makes `path` relative again if it starts with the folder that `PWD` names for a compiler. clang makes the
/// paths in a precompiled header absolute in that way.
fn from_working_folder(path: &[u8]) -> &[u8] {
    path.strip_prefix(forge_host::paths::CURRENT_FOLDER.as_bytes())
        .and_then(|rest| rest.strip_prefix(b"/"))
        .unwrap_or(path)
}

/// Splits text into rules, and each rule into words with their escapes undone.
fn rules(text: &[u8], tab_separates: bool) -> Vec<Vec<Vec<u8>>> {
    let (mut rules, mut words, mut word) = (Vec::new(), Vec::new(), Vec::new());
    let mut rest = text;
    loop {
        let plain = rest
            .iter()
            .take_while(|byte| !matches!(byte, b'\\' | b'\n' | b'\r' | b' ' | b'\t' | b'$'))
            .count();
        word.extend_from_slice(&rest[..plain]);
        rest = &rest[plain..];
        let slashes = rest.iter().take_while(|&&b| b == b'\\').count();
        rest = &rest[slashes..];
        let mut put =
            |count, byte: Option<u8>| word.extend(std::iter::repeat_n(b'\\', count).chain(byte));
        let (mut ends_word, mut ends_rule, mut length) = (false, false, 1);
        match *rest {
            [] => {
                put(slashes, None);
                (ends_word, ends_rule, length) = (true, true, 0);
            }
            [b'\n', ..] | [b'\r', b'\n', ..] => {
                put(slashes.saturating_sub(1), None);
                (ends_word, ends_rule, length) =
                    (true, slashes == 0, if rest[0] == b'\r' { 2 } else { 1 });
            }
            [space, ..] if space == b' ' || space == b'\t' && tab_separates => {
                put(slashes / 2, (slashes % 2 == 1).then_some(space));
                ends_word = slashes % 2 == 0;
            }
            [b'#', ..] => put(slashes.saturating_sub(1), Some(b'#')),
            [b'$', b'$', ..] => {
                put(slashes, Some(b'$'));
                length = 2;
            }
            [byte, ..] => put(slashes, Some(byte)),
        }
        if ends_word && !word.is_empty() {
            words.push(std::mem::take(&mut word));
        }
        if ends_rule && !words.is_empty() {
            rules.push(std::mem::take(&mut words));
        }
        if length == 0 {
            return rules;
        }
        rest = &rest[length..];
    }
}

/// A compiler writes one rule; what follows is `-MP` stubs or module bookkeeping.
fn prerequisites(text: &[u8], kind: DepfileKind) -> Vec<Vec<u8>> {
    let wanted = if kind == DepfileKind::Generator {
        usize::MAX
    } else {
        1
    };
    let rules = rules(text, kind != DepfileKind::Clang)
        .into_iter()
        .take(wanted);
    rules
        .filter(|words| !words[0].starts_with(b"#") || kind != DepfileKind::Generator)
        .flat_map(|mut words| {
            if let Some(colon) = words.iter().position(|word| word.ends_with(b":")) {
                return words.split_off(colon + 1);
            }
            // `target:first second`, as a script may write it.
            let Some(colon) = words.iter().position(|word| word.contains(&b':')) else {
                return Vec::new();
            };
            let mut after = words.split_off(colon);
            after[0] = after[0]
                .splitn(2, |&b| b == b':')
                .last()
                .unwrap_or_default()
                .to_vec();
            after
        })
        .collect()
}

/// Every linker follows its rule with an empty one for each input, alone on a line. Those are
/// read, because the first rule is ambiguous where nothing is escaped.
fn linker_inputs(text: &[u8], exists: &dyn Fn(&FilePath) -> bool) -> Vec<Vec<u8>> {
    let lines = text
        .split(|&b| b == b'\n')
        .map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    let stubs = lines
        .skip_while(|line| !line.is_empty())
        .filter_map(|line| line.strip_suffix(b":"));
    stubs
        .map(|name| {
            let escaped =
                name.iter().any(|b| b"\\$".contains(b)) && !exists(&FilePath::from_bytes(name));
            if escaped {
                rules(name, false).concat().join(&b' ')
            } else {
                name.to_vec()
            }
        })
        .collect()
}

/// clang and lld write each backslash in a name as a slash. This tries the last eight slashes as backslashes, until the
/// path exists.
fn restore_backslashes(path: &mut Vec<u8>, exists: &dyn Fn(&FilePath) -> bool) {
    let slashes: Vec<usize> = (0..path.len())
        .rev()
        .filter(|&at| path[at] == b'/')
        .take(8)
        .collect();
    let mut candidates = (1..1_u32 << slashes.len()).map(|choice| {
        let mut candidate = path.clone();
        for (_, &at) in slashes
            .iter()
            .enumerate()
            .filter(|(bit, _)| choice >> bit & 1 == 1)
        {
            candidate[at] = b'\\';
        }
        candidate
    });
    if let Some(found) = candidates.find(|candidate| exists(&FilePath::from_bytes(candidate))) {
        *path = found;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str, kind: DepfileKind) -> Vec<String> {
        parse_depfile(text.as_bytes(), kind, &|path| {
            !path.as_bytes().contains(&b'\\')
        })
        .iter()
        .map(ToString::to_string)
        .collect()
    }

    #[test]
    fn crlf_continuations_and_stubs() {
        let text = "x.o: a.c \\\r\n b\\ c.h C:/d.h\r\n\r\nb\\ c.h:\r\n";
        assert_eq!(parse(text, DepfileKind::Gcc), ["a.c", "b c.h", "C:/d.h"]);
    }

    #[test]
    fn a_generator_may_write_several_rules_and_comments() {
        let text = "# made by: me\nout/a out/b : x\ty\nout/c:z\nx:\n";
        assert_eq!(parse(text, DepfileKind::Generator), ["x", "y", "z"]);
    }

    #[test]
    fn linkers_may_or_may_not_escape() {
        assert_eq!(
            parse("app: a b.o c.o\n\na b.o:\n\nc.o:\n", DepfileKind::Linker),
            ["a b.o", "c.o"]
        );
        assert_eq!(
            parse(
                "app: \\\n a\\ \\#$$.o\n\na\\ \\#$$.o:\n",
                DepfileKind::Linker
            ),
            ["a #$.o"]
        );
    }
}
