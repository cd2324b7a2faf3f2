//! Writes the small programs that checks compile.

use forge_manifest::{Key, Table};

const MAIN: &str = "int main(void) { return 0; }\n";
const SIZE_MARK: &str = "FORGE_SIZE[";
const SIZE_DIGITS: u32 = 10;

pub(super) fn program(check: &Table) -> String {
    let headers: Vec<&str> = check
        .all(Key::Headers)
        .chain(check.all(Key::Header))
        .map(|entry| entry.text.value.as_str())
        .collect();
    let mut code: String = headers
        .iter()
        .map(|header| format!("#include <{}>\n", header.trim_matches(['<', '>', '"'])))
        .collect();
    if let Some(symbol) = check.text(Key::Symbol) {
        code += &if headers.is_empty() {
            undeclared(symbol)
        } else {
            declared(symbol)
        };
    } else if let Some(name) = check.text(Key::Sizeof) {
        code += &size(name);
    } else if let Some(given) = check.text(Key::Compiles).or(check.text(Key::Links)) {
        code += &format!("{given}\n");
        if check.text(Key::Links).is_some() && !given.contains("main") {
            code += MAIN;
        }
    } else {
        code += MAIN;
    }
    code
}

/// The address goes through a volatile, so that no optimiser can drop the reference.
fn declared(symbol: &str) -> String {
    format!(
        "int main(void) {{\n#ifdef {symbol}\n  return 0;\n#else\n  const void *volatile address = (const void *)&{symbol};\n  \
         return address == 0;\n#endif\n}}\n"
    )
}

/// With no header to declare it, the question is whether the linker finds the name.
fn undeclared(symbol: &str) -> String {
    format!(
        "#ifdef __cplusplus\nextern \"C\"\n#endif\nchar {symbol}(void);\nint main(void) {{ return {symbol}(); }}\n"
    )
}

/// Encodes the size as text in the object's data, so that nothing has to run.
fn size(name: &str) -> String {
    let usual = ["stddef.h", "stdint.h", "sys/types.h"]
        .map(|header| format!("#if __has_include(<{header}>)\n#include <{header}>\n#endif\n"));
    let mark: String = SIZE_MARK.chars().map(|c| format!("'{c}', ")).collect();
    let digits: String = (0..SIZE_DIGITS)
        .rev()
        .map(|place| {
            format!(
                "(char)('0' + sizeof({name}) / {}UL % 10), ",
                10u64.pow(place)
            )
        })
        .collect();
    format!(
        "{}extern char forge_size[];\nchar forge_size[] = {{ {mark}{digits}']' }};\n",
        usual.concat()
    )
}

pub(super) fn size_in(object: &[u8]) -> Option<u64> {
    let start = memchr::memmem::find(object, SIZE_MARK.as_bytes())? + SIZE_MARK.len();
    str::from_utf8(object.get(start..start + SIZE_DIGITS as usize)?)
        .ok()?
        .parse()
        .ok()
}
