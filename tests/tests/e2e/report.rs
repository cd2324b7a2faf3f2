//! The build report, in a real browser.

use forge_tests::{Project, Run, has_tools};

const HOSTILE: &str = "<!--<script>x<b>&.c";

/// The page's document after its script, and then `script`, have run.
fn render(project: &Project, script: &str) -> String {
    project.put(
        "../page.html",
        &format!(
            "{}<script>{script}</script>",
            project.read("build/report.html")
        ),
    );
    let mut browser = project.command("chromium");
    let quiet = [
        "gpu",
        "quic",
        "background-networking",
        "component-update",
        "sync",
    ]
    .map(|name| format!("--disable-{name}"));
    browser
        .args([
            "--headless",
            "--no-first-run",
            "--user-data-dir=../profile",
            "--dump-dom",
        ])
        .args(quiet);
    browser.args((project.sh("id -u") == "0").then_some("--no-sandbox"));
    Run::of(browser.arg(format!(
        "file://{}",
        project.root.with_file_name("page.html").display()
    )))
    .ok()
    .stdout
}

#[test]
fn the_page_shows_the_last_build_and_keeps_names_as_text() {
    let project = Project::fixture("two-headers");
    project.forge("report").exits(2).says("forge build");
    project.put(HOSTILE, "#include \"b/b.h\"");
    project.edit("forge.toml", "\"main.c\"", "\"*.c\"");
    project.build("");
    project.sh("rm build/debug/obj/app/a/a.c.o");
    project.edit("b/c.h", "10", "20\nstruct declared;");
    project.build("");
    project.build("").idle();
    assert_eq!(project.forge("report").ok().stdout, "build/report.html\n");

    project.forge("report --trace").ok();
    let trace: serde_json::Value = serde_json::from_str(&project.read("build/trace.json")).unwrap();
    assert_eq!(
        trace["traceEvents"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|event| event["ph"] == "X")
            .count(),
        5
    );

    if has_tools(&["chromium"]) {
        let hover = "const box = timeline.getBoundingClientRect(), link = critical.at(-1);
            timeline.dispatchEvent(new PointerEvent('pointermove', { clientY: box.top + 30 + 30 * link.lane,
                clientX: box.left + 52 + (box.width - 52) * (link.start + link.length / 2) / end }));
            filter.value = 'cached'; filter.dispatchEvent(new Event('input'));";
        let page = render(&project, hover);
        let parts = [
            "<dt>Ran</dt><dd>4</dd>",
            "<dd>1 (20%)</dd>",
            "<td>b/c.h</td><td class=\"number\">3</td>",
            "1 shown",
            "link build/debug/bin/app\nran in",
        ];
        for part in parts {
            assert!(page.contains(part), "no {part:?} in {page}");
        }
        assert!(
            render(&project, "").contains("<td>&lt;!--&lt;script&gt;x&lt;b&gt;&amp;.c (app)</td>")
        );
    }
    project.forge("clean").ok();
    assert!(!project.has("build"));
}
