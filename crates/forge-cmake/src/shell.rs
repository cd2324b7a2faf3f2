//! Reads the command lines that CMake writes for a shell.

/// A flag with the values that follow it, which must stay together.
pub(crate) type Unit = Vec<String>;

/// The words of a piece of a command line that has no operators.
pub(crate) fn split(line: &str) -> Vec<String> {
    tokens(line).into_iter().map(|token| token.value).collect()
}

/// Groups each flag with its values. `-I x` and the like become one word.
pub fn units(words: impl IntoIterator<Item = String>) -> Vec<Vec<String>> {
    const JOINED: [&str; 5] = ["-I", "-D", "-U", "-L", "-l"];
    const PASS_ON: [&str; 6] = [
        "-Xclang",
        "-Xlinker",
        "-Xassembler",
        "-Xpreprocessor",
        "-mllvm",
        "-z",
    ];
    let mut units: Vec<Unit> = Vec::new();
    let mut is_open = false;
    for word in words.into_iter().filter(|word| !word.is_empty()) {
        let passes_on = !is_open && PASS_ON.contains(&word.as_str());
        let is_file = forge_toolchain::LinkerFile::is_elf_name(&word);
        match units.last_mut() {
            Some(last) if last.len() == 1 && JOINED.contains(&last[0].as_str()) => last[0] += &word,
            Some(last) if is_open || (passes_on && word != "-z" && last[0] == word) => {
                last.push(word)
            }
            Some(last) if !word.starts_with(['-', '@']) && !is_file && last[0].starts_with('-') => {
                last.push(word)
            }
            _ => units.push(vec![word]),
        }
        is_open = passes_on;
    }
    units
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Token {
    /// As it is written.
    pub raw: String,
    /// With its quotes removed.
    pub value: String,
    pub is_operator: bool,
    /// The shell would expand something in it.
    pub expands: bool,
    /// No space lies between it and the token before.
    pub is_joined: bool,
}

impl Token {
    pub(crate) fn word(value: &str) -> Self {
        Self {
            raw: quote(value),
            value: value.to_owned(),
            ..Self::default()
        }
    }
}

pub(crate) fn quote(word: &str) -> String {
    match !word.is_empty()
        && word
            .chars()
            .all(|c| c.is_alphanumeric() || "_-+=/.,:@%".contains(c))
    {
        true => word.to_owned(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

pub(crate) fn tokens(line: &str) -> Vec<Token> {
    let (mut tokens, mut open) = (Vec::new(), None::<Token>);
    let (mut chars, mut quoted) = (line.chars().peekable(), None);
    while let Some(c) = chars.next() {
        if quoted.is_none() && c.is_whitespace() {
            tokens.extend(open.take());
            continue;
        }
        let is_operator = quoted.is_none() && "&|;<>()".contains(c);
        let ended = open.take_if(|token| token.is_operator != is_operator);
        let token = open.get_or_insert(Token {
            is_operator,
            is_joined: ended.is_some(),
            ..Token::default()
        });
        tokens.extend(ended);
        token.raw.push(c);
        match (c, quoted) {
            ('\'' | '"', None) => quoted = Some(c),
            _ if quoted == Some(c) => quoted = None,
            ('\\', None | Some('"')) => {
                let escaped = chars.next_if(|next| quoted.is_none() || "\"\\$`".contains(*next));
                token.raw.extend(escaped);
                token.value.push(escaped.unwrap_or(c));
            }
            _ => {
                token.expands |= (quoted != Some('\'') && "$`".contains(c))
                    || (quoted.is_none() && "*?[".contains(c));
                token.value.push(c);
            }
        }
    }
    tokens.extend(open);
    tokens
}

/// The words as one line, which a shell would split into them again.
pub(crate) fn join(words: &[String]) -> String {
    let quoted: Vec<String> = words.iter().map(|word| quote(word)).collect();
    quoted.join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quotes_go_and_operators_stand_alone() {
        let found = tokens(r#"a "b \$c" 'd"'e 2>&1 && *.c"#);
        let values: Vec<&str> = found.iter().map(|token| token.value.as_str()).collect();
        assert_eq!(values, ["a", "b $c", "d\"e", "2", ">&", "1", "&&", "*.c"]);
        assert!(
            found[4].is_operator && found[4].is_joined && found[7].expands && !found[1].expands
        );
    }

    #[test]
    fn a_flag_keeps_its_values() {
        let found = units(split(
            "-include a.h -D X -Xclang -a -Xclang -b -Wall libz.a",
        ));
        let lines: Vec<String> = found.iter().map(|unit| unit.join(" ")).collect();
        assert_eq!(
            lines,
            [
                "-include a.h",
                "-DX",
                "-Xclang -a -Xclang -b",
                "-Wall",
                "libz.a"
            ]
        );
    }
}
