//! Parses any bytes as each kind of depfile, and checks that any name survives gcc's escaping.
#![no_main]

use forge_base::{DepfileKind, FilePath};
use forge_depscan::parse_depfile;

fn escaped(name: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    for (at, &byte) in name.iter().enumerate() {
        let slashes = name[..at]
            .iter()
            .rev()
            .take_while(|&&before| before == b'\\')
            .count();
        match byte {
            b' ' | b'\t' => text.extend(std::iter::repeat_n(b'\\', slashes + 1)),
            b'#' => text.push(b'\\'),
            b'$' => text.push(b'$'),
            _ => {}
        }
        text.push(byte);
    }
    text
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for kind in [
        DepfileKind::Gcc,
        DepfileKind::Clang,
        DepfileKind::Linker,
        DepfileKind::Generator,
    ] {
        parse_depfile(data, kind, &|path| path.as_bytes().len() % 3 == 0);
    }
    let name: Vec<u8> = b"x"
        .iter()
        .chain(data)
        .chain(b".h")
        .copied()
        .filter(|&byte| byte != b'\n')
        .collect();
    let text = [b"x.o: ", &escaped(&name)[..], b" \\\n next.h\n"].concat();
    assert_eq!(
        parse_depfile(&text, DepfileKind::Gcc, &|_| true),
        [FilePath::from_bytes(&name), "next.h".into()]
    );
});
