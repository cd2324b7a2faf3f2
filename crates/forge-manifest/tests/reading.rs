//! Manifests as people save and mistype them, and the pages generated from the format.

use forge_manifest::{Key, Manifest};

fn parse(bytes: &[u8]) -> Result<Manifest, forge_base::Problem> {
    Manifest::parse(&"forge.toml".into(), bytes)
}

fn errors(manifests: &[&[u8]]) -> String {
    manifests
        .iter()
        .map(|bytes| parse(bytes).unwrap_err().to_string())
        .collect::<Vec<_>>()
        .join("\n\n")
}

#[test]
fn every_encoding_means_the_same() {
    let clean = "[bin.app]\nsources = 'café.c'\n";
    let crlf = clean.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    let saved = [
        marked.clone().into_bytes(),
        clean.replace('\n', "\r").into_bytes(),
        [b"# caf\xe9\n", clean.as_bytes()].concat(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
        utf16(&crlf, u16::to_be_bytes),
        marked
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
    ];
    for bytes in saved {
        assert_eq!(
            parse(&bytes).unwrap().targets[0].1.table.text(Key::Sources),
            Some("café.c")
        );
    }
}

#[test]
fn typing_mistakes_are_named() {
    let messages = errors(&[
        "[bin.app]\nsources = [“main.c”]".as_bytes(),
        "[bin.app]\nsources\u{a0}= ['main.c']".as_bytes(),
        b"[bin.app]\nsources = ['caf\xe9.c']",
        b"[bin.app]\nsources = [\"src\\main.c\"]",
        b"[bin.app]\nsources = [\"src\\test.c\"]",
        b"[bin.app]\ninclude-dirs = [\"lib\\x64\"]",
        b"[test.t]\nargs = [\"data\\new.txt\"]",
        b"[bin.app]\npic = True",
        b"[Project]\nname = 'a'",
        b"[bin.app]\nSources = 'a.c'",
        b"[lib.a]\nkind = 'SHARED'",
        b"add_executable(app main.c)",
    ]);
    insta::assert_snapshot!(messages);
}

#[test]
fn wrong_keys_and_values_point_at_the_fix() {
    let messages = errors(&[
        b"[bin.app]\nsorces = 'a.c'",
        b"[bin.app]\ntarget_link_libraries = 'a'",
        b"[bin.app]\ndependencies = ['a']",
        b"[bin.app]\nkind = 'shared'",
        b"[project]\nname = 'a'\nsources = 'a.c'",
        b"[bin]\nname = 'app'",
        b"[[bin]]\nname = 'app'",
        b"[dependencies]\nfmt = { url = 'x' }",
        b"[dependencies]\nfmt = '11'",
        b"[bin.app]\nflags = '-Wall -O2'",
        b"[bin.app]\ndefines = '-DX'",
        b"[bin.app]\nlibs = '-lm'",
        b"[bin.app]\nflags = '-I${rot}/x'",
        b"[task.t]\ncommand = ['sh', '-c', 'echo ${HOME}']",
        b"[bin.app]\nenabled = 'linux and gcc'",
        b"[checks]\nA = { header = 'a.h', sizeof = 'int' }",
        b"[project]\nname = 'a'\nedition = 2",
    ]);
    insta::assert_snapshot!(messages);
}

#[test]
fn no_damage_to_a_manifest_panics() {
    let text = "[project]\nname = \"é\"\n[lib.a.when.\"!(x == 'y')\"]\npublic.flags = [\"${root}\\\\x\", '''“a”''']\n".as_bytes();
    let mut refused = 0;
    for at in 0..text.len() {
        for damage in [&b""[..], b"\0", b"\"", b"\\", b"\xff", b"[", b"${", b"\r"] {
            let damaged = [&text[..at], damage, &text[at + 1..]].concat();
            for bytes in [&damaged[..], &damaged[..=at.min(damaged.len() - 1)]] {
                refused += usize::from(
                    parse(bytes).is_err_and(|problem| problem.to_string().contains("forge.toml")),
                );
            }
        }
    }
    assert!(refused > text.len());
}

#[test]
fn what_is_past_a_limit_is_refused() {
    assert!(
        parse(&vec![b'#'; (16 << 20) + 1])
            .unwrap_err()
            .cause
            .contains("limit")
    );
    assert!(
        parse(format!("bin.a.enabled = '{}x'", "!(".repeat(50_000)).as_bytes())
            .unwrap_err()
            .cause
            .contains("less nesting")
    );
    assert!(parse(format!("a = {}", "[".repeat(50_000)).as_bytes()).is_err());
}

#[test]
fn the_schema_is_closed_and_its_links_resolve() {
    let text = forge_manifest::schema();
    let schema: serde_json::Value = serde_json::from_str(&text).unwrap();
    for link in text
        .split("\"#")
        .skip(1)
        .filter(|rest| rest.starts_with('/'))
        .filter_map(|rest| rest.split('"').next())
    {
        assert_eq!(
            schema.pointer(link).unwrap()["additionalProperties"],
            false,
            "{link}"
        );
    }
    let keys = &schema["definitions"]["bin"]["properties"];
    assert!(keys["sources"].is_object() && keys["kind"].is_null());
}

#[test]
#[expect(clippy::disallowed_methods, reason = "a test is not a plan")]
fn the_reference_page_is_current() {
    let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs/reference.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        forge_base::GuardedFolder::around(path.as_ref())
            .write(path.as_ref(), forge_manifest::reference())
            .unwrap();
    }
    let is_current =
        std::fs::read_to_string(path).is_ok_and(|page| page == forge_manifest::reference());
    assert!(
        is_current,
        "docs/reference.md is stale: run UPDATE_DOCS=1 cargo test -p forge-manifest"
    );
}
