//! Where the settings come from, TLS, and keeping secrets.

use forge_tests::{Network, Project, Proxy, Run, Server, free_port};

use super::{EVERYTHING, FILES, WEBDAV, elsewhere, sharing, warned};

const GUARD: &str = "if ($http_authorization != 'Bearer hunter2') { return 401; }";

#[track_caller]
fn keeps_the_secret(run: Run) -> Run {
    assert!(
        !format!("{}{}", run.stdout, run.stderr).contains("hunter"),
        "{}{}",
        run.stdout,
        run.stderr
    );
    run
}

#[test]
fn tls_is_verified_and_a_token_is_sent() {
    let Some(buildbox) = Server::buildbox(&[]) else {
        return;
    };
    let relay = format!("grpc_pass {};", buildbox.url("grpc"));
    for (scheme, listen, location) in [("https", "ssl", WEBDAV), ("grpcs", "ssl http2", &relay)] {
        let Some(server) = Server::nginx(listen, &format!("{GUARD} {location}")) else {
            return;
        };
        let project = Project::new(FILES);
        let settings = format!(
            "[remote]\ncache = '{}'\ntoken = 'hunter2'\n",
            server.url(scheme)
        );
        project.put("forge.local.toml", &settings);
        keeps_the_secret(warned(elsewhere(&project, "doubting").build("-v"), 1))
            .says("certificate");

        project.put(
            "forge.local.toml",
            &format!("{settings}ca = '{}/ca.pem'\n", server.folder().display()),
        );
        keeps_the_secret(warned(project.build("-v"), 0)).ran(&EVERYTHING);
        warned(elsewhere(&project, "second").build(""), 0).ran(&[]);
        let refused = elsewhere(&project, "refused")
            .env("FORGE_REMOTE_TOKEN", "hunter3")
            .build("");
        keeps_the_secret(warned(refused, 1)).ran(&EVERYTHING);
    }
}

#[test]
fn no_message_holds_a_secret() {
    let project = Project::new(FILES);
    let url = format!(
        "http://me:hunter2@127.0.0.1:{}/hunter2?sig=hunter2",
        free_port()
    );
    keeps_the_secret(warned(
        project.build(&format!("-v --remote-cache {url}")),
        1,
    ));
    project.sh("rm -r build");
    for args in [
        "--remote-cache ftp://hunter2@127.0.0.1",
        "--remote-cache me:hunter2@127.0.0.1",
        "--remote-exec http://hunter2@127.0.0.1",
    ] {
        keeps_the_secret(project.forge(&format!("build {args}")).exits(2));
    }
    for line in [
        "token = hunter2",
        "tokn = 'hunter2'",
        "token = ['hunter2']",
        "headers = 'hunter2'",
    ] {
        project.put("forge.local.toml", &format!("[remote]\n{line}\n"));
        keeps_the_secret(project.forge("build").exits(2)).says("forge.local.toml:2");
    }
}

#[test]
fn a_projects_manifest_cannot_name_a_server() {
    let project = Project::new(&format!(
        "{FILES}\n--- forge.toml\n[remote]\ncache = '../shared'"
    ));
    project.forge("build").exits(2).says("remote");
}

#[test]
fn a_flag_wins_over_a_variable_and_that_over_the_file() {
    let project = sharing("../by-variable");
    project.put("forge.local.toml", "[remote]\ncache = '../by-file'\n");
    project.build("--remote-cache ../by-flag");
    assert_eq!(project.sh("ls -d ../by-*"), "../by-flag");
    elsewhere(&project, "second").build("");
    assert!(project.has("../by-variable") && !project.has("../by-file"));
}

#[test]
fn nothing_is_asked_when_nothing_is_stale() {
    let project = Project::new(FILES);
    project.expect(7);
    let proxy = Proxy::start(free_port(), Network::default());
    let args = format!("--remote-exec {}", proxy.url("grpc"));
    warned(project.build(&args).idle(), 0);
    warned(project.build(&format!("{args} app")).idle(), 0);
    assert_eq!(proxy.connections(), 0);
}
