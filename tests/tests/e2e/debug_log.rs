//! `FORGE_LOG` says what forge decided, changes no decision, and shows no secret.

use forge_tests::{Project, Run, Web};

const FILES: &str = "--- main.c\nint main(void) { return 0; }\n";

/// The targets of the log's lines, which look like `[0.012 forge::invocation] text`.
fn logged_targets(run: &Run) -> Vec<&str> {
    let target = |line| {
        str::split_once(str::strip_prefix(line, '[')?, ' ')?
            .1
            .split_once("] ")
    };
    run.stderr
        .lines()
        .filter_map(target)
        .map(|(target, _)| target)
        .collect()
}

#[test]
fn the_log_is_off_until_it_is_asked_for() {
    for (value, is_on) in [
        ("", false),
        ("0", false),
        ("off", false),
        ("1", true),
        ("debug", true),
    ] {
        let run = Project::new(FILES).env("FORGE_LOG", value).build("");
        assert_eq!(
            !logged_targets(&run).is_empty(),
            is_on,
            "{value}: {}",
            run.stderr
        );
        assert_eq!(run.messages().len(), run.stdout.lines().count());
    }
    let mut project = Project::new(FILES);
    assert!(logged_targets(&project.build("")).is_empty());
    project
        .env("FORGE_LOG", "a=b=c")
        .build("")
        .says("FORGE_LOG is not a valid filter");
}

#[test]
fn the_variable_reaches_no_key_and_no_plan() {
    let mut project = Project::new(FILES);
    project.build("").ran(&["compile main.c", "link app"]);
    // The first build fills the build folder, so the second one still has a change to look at.
    project.build("").idle();
    // Only a build that goes past the no-op stamp looks for the project's manifest, and logs that.
    let again = project.env("FORGE_LOG", "debug").build("").idle();
    assert!(
        !logged_targets(&again).contains(&"forge::invocation"),
        "{}",
        again.stderr
    );
    let restored = project.checkout("second").build("").ran(&[]);
    assert!(logged_targets(&restored).contains(&"forge::invocation"));
}

#[test]
fn remote_calls_are_logged_without_secrets() {
    let web = Web::start(|_, head| {
        let status = if head.starts_with("PUT") {
            "200 OK"
        } else {
            "404 Not Found"
        };
        Web::answer(status, b"")
    });
    let url = format!(
        "http://me:hunter2@127.0.0.1:{}/hunter3?sig=hunter4",
        web.port
    );
    let build = |filter: &str| {
        Project::new(FILES)
            .env("FORGE_LOG", filter)
            .env("FORGE_REMOTE_CACHE", &url)
            .env("FORGE_REMOTE_HEADERS", "X-Key: hunter5")
            .build("")
    };
    let all = build("trace,ureq_proto=trace")
        .says("get ac/")
        .says("put cas/")
        .says("GET was answered with 404");
    // The second text is the login as HTTP's basic authentication encodes it.
    for secret in ["hunter", "bWU6aHVudGVyMg", "ureq_proto"] {
        assert!(!all.stderr.contains(secret), "{}", all.stderr);
    }

    let filtered = build("forge-remote").says("get ac/");
    assert!(
        logged_targets(&filtered)
            .iter()
            .all(|target| target.starts_with("forge_remote"))
    );
}
