//! What the user reads when a well-formed manifest cannot be built.

use crate::support::Project;

fn errors(manifests: &[&str]) -> String {
    let error = |manifest: &&str| {
        Project::new(&format!(
            "{manifest}\n-- main.c\n-- src/Util.c\n-- notes.txt"
        ))
        .error()
    };
    manifests.iter().map(error).collect::<Vec<_>>().join("\n\n")
}

#[test]
fn names() {
    let messages = errors(&[
        "[lib.network]\n[bin.app]\nsources = 'main.c'\ndeps = ['netwrk']",
        "[lib.core]\n[bin.app]\nsources = 'main.c'\ndeps = ['lib/libcore.a']",
        "[bin.app]\nsources = 'main.c'\ndeps = ['-lm']",
        "[bin.app]\nsources = 'main.c'\nlibs = ['libz.so']",
        "[lib.win]\nenabled = 'windows'\n[bin.app]\nsources = 'main.c'\ndeps = ['win']",
        "[alias]\na = 'b'\nb = 'a'\n[bin.app]\nsources = 'main.c'\ndeps = ['a']",
        "[options]\ntls = true\n[bin.app]\nsources = 'main.c'\nwhen.'linux || tsl'.defines = 'A'",
        "[options]\nio = { default = 'poll', values = ['poll', 'epoll'] }\n[bin.app]\nenabled = \"io == 'pol'\"",
        "[bin.app]\nsources = 'main.c'\nwhen.unix.output-name = 'a'\nwhen.'!windows'.output-name = 'b'",
        "[lib.net]\nwhen.windows.public.deps = ['sokets']\n[lib.sockets]",
        "[profile.fast]\ninherits = 'relase'",
        "subdirs = 'sub'\n[lib.a]\n-- sub/forge.toml\n[bin.a]",
    ]);
    insta::assert_snapshot!(messages);
}

#[test]
fn files() {
    let messages = errors(&[
        "[bin.app]\nsources = ['mian.c']",
        "[bin.app]\nsources = ['SRC/util.c']",
        "[bin.app]\nsources = ['src']",
        "[bin.app]\nsources = ['main.c', 'notes.txt']",
        "[lib.core]\nsources = ['*.cpp']",
        "[bin.app]\nsources = 'main.c'\ninclude-dirs = 'main.c'",
        "[bin.a]\nsources = 'main.c'\n[bin.b]\nsources = 'main.c'\noutput-name = 'a'",
    ]);
    insta::assert_snapshot!(messages);
}

#[test]
fn kinds_and_cycles() {
    let messages = errors(&[
        "[lib.headers]\ninclude-dirs = 'src'",
        "[lib.a]\nkind = 'static'\nsources = 'main.c'\nsoversion = 1",
        "[generate.g]\ntemplate = 'notes.txt'\nstdout = 'x'",
        "[lib.up]\nkind = 'shared'\nsources = 'main.c'\ndeps = 'down'\n[lib.down]\nkind = 'shared'\nsources = 'main.c'\ndeps = 'up'",
        "[generate.g]\ncommand = '${tool:t}'\n[bin.t]\nsources = '${out:g}/*.c'",
        "[generate.g]\ncommand = 'echo hello'\ndefault = true",
    ]);
    insta::assert_snapshot!(messages);
}
