//! Graphs that a careless walk would never finish, or would overflow the stack on.

use forge_base::ActionKind;

use crate::support::{Project, action, compile_words};

#[test]
fn a_chain_of_five_thousand_libraries() {
    let chain: String = (0..5000)
        .map(|n| format!("[lib.l{n}]\nsources = 'a.c'\ndeps = 'l{}'\n", n + 1))
        .collect();
    let plan = Project::new(&format!(
        "{chain}[lib.l5000]\n[bin.app]\nsources = 'a.c'\ndeps = 'l0'\n-- a.c"
    ))
    .plan();
    let inputs = &action(&plan, ActionKind::Link, "app").inputs;
    assert_eq!(
        (inputs.len(), inputs[5000].path.to_string()),
        (5001, "build/debug/lib/libl4999.a".to_owned())
    );
}

#[test]
fn a_hundred_diamonds() {
    let level = |n: usize| {
        format!(
            "[lib.a{n}]\npublic.deps = ['a{0}', 'b{0}']\n[lib.b{n}]\npublic.deps = ['a{0}', 'b{0}']\n",
            n + 1
        )
    };
    let levels: String = (0..100).map(level).collect();
    let rest = "[lib.a100]\npublic.defines = 'BASE'\n[lib.b100]\n[bin.app]\nsources = 'a.c'\ndeps = 'a0'\n-- a.c";
    assert_eq!(
        compile_words(
            &Project::new(&format!("{levels}{rest}")).plan(),
            "app",
            "-D"
        ),
        "-DBASE"
    );
}
