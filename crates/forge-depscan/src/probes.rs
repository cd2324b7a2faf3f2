//! Finds the headers that probes such as `__has_include` ask about, directly or through macros.
//!
//! A macro may have several definitions under different conditions, and all of them are followed.

use foldhash::{HashMap, HashSet};

use crate::header::{Header, Search};
use crate::lexer::{Kind, Lexer, is_word};

const MAX_STEPS: usize = 4096;

/// `name(argument)`, in a condition or in a macro's body.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Call {
    name: Box<[u8]>,
    argument: Box<[u8]>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Macro {
    name: Box<[u8]>,
    parameters: Option<Box<[u8]>>,
    body: Box<[u8]>,
}

fn search_of(name: &[u8]) -> Option<Search> {
    match name {
        b"__has_include" | b"__has_include__" => Some(Search::First),
        b"__has_include_next" | b"__has_include_next__" => Some(Search::Next),
        b"__has_embed" => Some(Search::Embed),
        _ => None,
    }
}

/// If `word` is a probe, returns the length of the `(<name>` that starts `rest`. A comment cannot start in there.
pub(crate) fn operand_length(word: &[u8], rest: &[u8]) -> usize {
    let blanks = |at: usize| {
        at + rest[at..]
            .iter()
            .take_while(|b| matches!(b, b' ' | b'\t'))
            .count()
    };
    let length = search_of(word).and_then(|search| {
        let open = Some(blanks(0)).filter(|&at| rest.get(at) == Some(&b'('))?;
        let start = blanks(open + 1);
        Header::parse(&rest[start..], search).map(|(_, length)| start + length)
    });
    length.unwrap_or(0)
}

fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&b| !is_word(b)).filter(|word| !word.is_empty())
}

/// Every call in `text`, nested ones included.
pub(crate) fn calls(text: &[u8]) -> impl Iterator<Item = Call> {
    memchr::memchr_iter(b'(', text)
        .take(MAX_STEPS)
        .filter_map(|open| {
            let before = text[..open].trim_ascii_end();
            let name = &before[before
                .iter()
                .rposition(|&b| !is_word(b))
                .map_or(0, |at| at + 1)..];
            if name.is_empty() || name == b"defined" {
                return None;
            }
            let inside = text[open + 1..].trim_ascii_start();
            let literal = Header::parse(inside, Search::First).map_or(0, |(_, length)| length);
            let mut depth = 1;
            let close = inside[literal..].iter().take(MAX_STEPS).position(|&b| {
                depth += i32::from(b == b'(') - i32::from(b == b')');
                depth == 0
            })?;
            Some(Call {
                name: name.into(),
                argument: inside[..literal + close].trim_ascii().into(),
            })
        })
}

impl Call {
    pub(crate) fn probe(search: Search, argument: &[u8]) -> Self {
        let name = match search {
            Search::First => "__has_include",
            Search::Next => "__has_include_next",
            Search::Embed => "__has_embed",
        };
        Self {
            name: name.as_bytes().into(),
            argument: argument.trim_ascii().into(),
        }
    }

    /// The header that it asks about, if it is a probe and names one outright.
    pub(crate) fn literal(&self) -> Option<Header> {
        Header::parse(&self.argument, search_of(&self.name)?).map(|(header, _)| header)
    }

    /// It is a probe of a name that a macro gives.
    pub(crate) fn is_computed(&self) -> bool {
        search_of(&self.name).is_some() && self.literal().is_none()
    }
}

impl Macro {
    /// Reads what follows `#define`. Leaves out plain numbers, which most definitions are.
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (name, rest) = text.split_at(text.iter().take_while(|&&b| is_word(b)).count());
        let (parameters, body) = match rest.strip_prefix(b"(") {
            Some(rest) => {
                let close = memchr::memchr(b')', rest)?;
                (Some(rest[..close].into()), rest[close + 1..].trim_ascii())
            }
            None => (None, rest.trim_ascii()),
        };
        let useful = body.starts_with(b"\"") || words(body).any(|word| !word[0].is_ascii_digit());
        if !useful || search_of(name).is_some() {
            return None;
        }
        Some(Self {
            name: name.into(),
            parameters,
            body: body.into(),
        })
    }

    pub(crate) fn mentions_probe(&self) -> bool {
        words(&self.body).any(|word| search_of(word).is_some())
    }

    /// The body with `argument` put in for the parameters.
    fn applied(&self, argument: &[u8]) -> Vec<u8> {
        let Some(parameters) = &self.parameters else {
            return [&self.body[..], b"(", argument, b")"].concat();
        };
        let names: Vec<&[u8]> = parameters
            .split(|&b| b == b',')
            .map(<[u8]>::trim_ascii)
            .collect();
        let values: Vec<&[u8]> = argument
            .splitn(names.len(), |&b| b == b',')
            .map(<[u8]>::trim_ascii)
            .collect();
        let mut text = Vec::new();
        for (kind, token) in (Lexer { rest: &self.body }) {
            let stands_for =
                |name: &&[u8]| *name == token || *name == b"..." && token == b"__VA_ARGS__";
            let value = if kind == Kind::Word {
                names
                    .iter()
                    .position(stands_for)
                    .and_then(|at| values.get(at))
            } else {
                None
            };
            match value {
                Some(value) if text.ends_with(b"#") && !text.ends_with(b"##") => {
                    text.pop();
                    text.extend([b"\"", *value, b"\""].concat());
                }
                Some(value) => text.extend_from_slice(value),
                None => text.extend_from_slice(token),
            }
        }
        text
    }
}

/// All the macros of one compile.
pub(crate) struct Macros<'a> {
    by_name: HashMap<&'a [u8], Vec<&'a Macro>>,
    /// Those that lead to a probe.
    wrappers: HashSet<&'a [u8]>,
}

impl<'a> Macros<'a> {
    pub(crate) fn new(all: Vec<&'a Macro>) -> Self {
        let mut wrappers: HashSet<&[u8]> = all
            .iter()
            .filter(|m| m.mentions_probe())
            .map(|m| &*m.name)
            .collect();
        loop {
            let wraps = |m: &&&Macro| {
                !wrappers.contains(&*m.name) && words(&m.body).any(|w| wrappers.contains(w))
            };
            let more: Vec<&[u8]> = all.iter().filter(wraps).map(|m| &*m.name).collect();
            if more.is_empty() {
                break;
            }
            wrappers.extend(more);
        }
        let mut by_name: HashMap<&[u8], Vec<&Macro>> = HashMap::default();
        for definition in all {
            by_name
                .entry(&definition.name)
                .or_default()
                .push(definition);
        }
        Self { by_name, wrappers }
    }

    fn definitions(&self, name: &[u8]) -> impl Iterator<Item = &'a Macro> + use<'a, '_> {
        self.by_name.get(name).into_iter().flatten().copied()
    }

    /// The calls in macros that take no arguments, which any condition may have used.
    pub(crate) fn standing_calls(&self) -> Vec<Call> {
        let plain = self
            .wrappers
            .iter()
            .flat_map(|name| self.definitions(name))
            .filter(|m| m.parameters.is_none());
        plain.flat_map(|m| calls(&m.body)).collect()
    }

    /// Every header that `call` may ask about. The error is an argument too intricate to follow.
    pub(crate) fn headers(&self, call: &Call) -> Result<Vec<Header>, String> {
        let (mut headers, mut pending, mut seen) =
            (Vec::new(), vec![call.clone()], HashSet::default());
        let unknown = || {
            String::from_utf8_lossy(&[&call.name[..], b"(", &call.argument, b")"].concat())
                .into_owned()
        };
        while let Some(call) = pending.pop() {
            let is_probe = search_of(&call.name).is_some();
            if !is_probe && !self.wrappers.contains(&*call.name) || !seen.insert(call.clone()) {
                continue;
            }
            if seen.len() > MAX_STEPS || call.argument.len() > MAX_STEPS {
                return Err(unknown());
            }
            if !is_probe {
                for definition in self.definitions(&call.name) {
                    pending.extend(calls(&definition.applied(&call.argument)));
                }
            } else if let Some(header) = call.literal() {
                headers.push(header);
            } else {
                let arguments = self.expansions(&call.argument).ok_or_else(unknown)?;
                pending.extend(arguments.into_iter().map(|text| Call {
                    name: call.name.clone(),
                    argument: text.into(),
                }));
            }
        }
        Ok(headers)
    }

    /// Returns what `NAME` or `NAME(…)` may expand to in one step. An undefined name gives nothing, because the
    /// compiler would have rejected it if it had reached that line.
    fn expansions(&self, text: &[u8]) -> Option<Vec<Vec<u8>>> {
        if text.iter().all(|&b| is_word(b)) {
            return Some(
                self.definitions(text)
                    .filter(|m| m.parameters.is_none())
                    .map(|m| m.body.to_vec())
                    .collect(),
            );
        }
        let call = calls(text)
            .next()
            .filter(|call| text.starts_with(&call.name) && text.ends_with(b")"))?;
        let mut texts: Vec<Vec<u8>> = self
            .definitions(&call.name)
            .map(|m| m.applied(&call.argument))
            .collect();
        // An argument that is a macro itself may or may not be expanded first, so both are followed.
        if words(&call.argument).any(|word| self.by_name.contains_key(word)) {
            let inner = self.expansions(&call.argument)?;
            texts.extend(
                inner
                    .iter()
                    .map(|inner| [&call.name[..], b"(", inner, b")"].concat()),
            );
        }
        Some(texts)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Scan;

    fn asked(text: &str) -> Result<Vec<String>, String> {
        let scan = Scan::of(text.as_bytes());
        let macros = Macros::new(scan.macros.iter().collect());
        let mut names = Vec::new();
        for call in scan.calls.iter().chain(&macros.standing_calls()) {
            names.extend(
                macros
                    .headers(call)?
                    .iter()
                    .map(|header| header.name.to_string()),
            );
        }
        names.sort();
        names.dedup();
        Ok(names)
    }

    #[test]
    fn probes_are_followed_through_macros() {
        let cases = [
            (
                "#if defined(__has_include) && __has_include ( <a(1).h> )",
                "a(1).h",
            ),
            (
                "#define H \"a.h\"\n#define G H\n#if __has_include(G)",
                "a.h",
            ),
            (
                "#define HAS(x) __has_include(x)\n#define MINE(y) (HAS(y))\n#if MINE(<a.h>)",
                "a.h",
            ),
            (
                "#define HAS(x) __has_include(<sys/x.h>)\n#if HAS(a)",
                "sys/a.h",
            ),
            ("#define HAS __has_include\n#if HAS(<a.h>)", "a.h"),
            ("#define HAVE_A __has_include(<a.h>)\n#if HAVE_A", "a.h"),
            (
                "#if __has_include(<a//b.h>) // __has_include(<c.h>)",
                "a/b.h",
            ),
            ("#define S(x) #x\n#if __has_include(S(a.h))", "a.h"),
        ];
        for (text, name) in cases {
            assert_eq!(asked(text).unwrap(), [name], "{text}");
        }
    }

    #[test]
    fn what_cannot_be_followed_is_said() {
        assert_eq!(
            asked("#define H A ## B\n#if __has_include(H)").unwrap_err(),
            "__has_include(H)"
        );
        assert!(asked("#define F(x) F(x x)\n#if __has_include(F(a))").is_err());
    }
}
