//! Checks give the right result, and stay tracked when the answer is no.

use forge_toolchain::{Check, Language, Library, Link};

use crate::sandbox::{NATIVE, Sandbox, installed, words};

#[test]
fn a_flag_check_refuses_what_the_compiler_does_not_know() {
    let good = "-Wall -Wno-unused-variable -Wno-format-security -Wno-error=unused -fPIC -Wl,--gc-sections -fuse-ld=bfd";
    let bad =
        "-Wbogus -Wno-bogus -fbogus -mbogus -march=bogus -Wl,--bogus -fuse-ld=bogus -std=c++17";
    for cc in installed(&NATIVE) {
        let sandbox = Sandbox::new(&[("t.c", Check::EMPTY_PROGRAM)]);
        let toolchain = sandbox.toolchain(cc);
        for (flags, expected) in [(good, true), (bad, false)] {
            for flag in words(flags) {
                let check = Check {
                    tested_flags: vec![flag.clone()],
                    ..Check::new(Language::C, "t.c".into(), "v".into())
                };
                let step = toolchain.check(&check).unwrap();
                assert_eq!(
                    sandbox.attempt(&step, &[]).status.success(),
                    expected,
                    "{cc} {flag:?}"
                );
                assert!(
                    step.command.verdict && step.command.recipe.untracked.is_none(),
                    "{cc} {flag:?}"
                );
            }
        }
    }
}

#[test]
fn a_link_check_needs_the_library() {
    for cc in installed(&NATIVE) {
        let sandbox = Sandbox::new(&[(
            "t.c",
            "#include <math.h>\nint main(int n, char **v) { return cbrt(n); }\n",
        )]);
        let links = |libraries| {
            let link = Some(Link {
                libraries,
                ..Link::default()
            });
            let step = sandbox
                .toolchain(cc)
                .check(&Check {
                    link,
                    ..Check::new(Language::C, "t.c".into(), "v".into())
                })
                .unwrap();
            assert_eq!(step.command.depfiles.len(), 2);
            sandbox.attempt(&step, &[]).status.success()
        };
        assert!(
            links(vec![Library::Name("m".into())]) && !links(Vec::new()),
            "{cc}"
        );
    }
}
