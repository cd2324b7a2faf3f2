//! Fetching over a network: credentials, faults, time limits and proxies.

use forge_tests::{Project, Run, Server, Web, eventually, has_tools};

use super::fetched::{GIT, UP, depend_on};

/// A project beside an archive of `up`, with the archive's bytes and digest.
fn packed() -> (Project, Vec<u8>, String) {
    let project = Project::bare(UP);
    let sum = project.sh("tar czC .. up | tee ../up.tgz | sha256sum")[..64].to_owned();
    let bytes = std::fs::read(project.root.join("../up.tgz")).unwrap();
    (project, bytes, sum)
}

/// Asserts that neither the run's messages nor any file that forge wrote holds the secret.
#[track_caller]
fn keeps_the_secret(project: &Project, run: Run) -> Run {
    assert!(
        !format!("{}{}", run.stdout, run.stderr).contains("hunter"),
        "{}{}",
        run.stdout,
        run.stderr
    );
    assert_eq!(
        project.sh("grep -rls hunter forge.lock build ../cache || true"),
        ""
    );
    run
}

#[test]
fn no_credential_of_an_archive_is_written_or_shown() {
    for address in [
        "http://me:hunter2@HOST/up.tgz",
        "http://hunter2@HOST/up.tgz",
        "http://HOST/up.tgz?token=hunter2",
        "http://me:${env.SECRET}@HOST/up.tgz",
        "http://HOST/${env.SECRET}/up.tgz",
        "${env.WHOLE}",
    ] {
        let (mut project, bytes, sum) = packed();
        let store = Web::start(move |earlier, _| match earlier {
            0 => Web::answer("403 Forbidden", b""),
            _ => Web::answer("200 OK", &bytes),
        });
        let moved = format!(
            "302 Found\r\nLocation: http://127.0.0.1:{}/signed?key=hunter3",
            store.port
        );
        let front = Web::start(move |_, _| Web::answer(&moved, b""));
        let host = format!("127.0.0.1:{}", front.port);
        project
            .env("SECRET", "hunter2")
            .env("WHOLE", &format!("http://hunter2@{host}/hunter2"));
        depend_on(
            &project,
            &format!(
                "url = '{}', sha256 = '{sum}'",
                address.replace("HOST", &host)
            ),
        );
        keeps_the_secret(&project, project.forge("build --offline").exits(2));
        keeps_the_secret(&project, project.forge("build -v").exits(2)).says("403");
        keeps_the_secret(&project, project.build("-v"));
        let is_sent =
            |head: &String| head.contains("hunter2") || head.contains("authorization: Basic");
        assert!(
            front.requests().iter().all(is_sent) && !store.requests().iter().any(is_sent),
            "{address}"
        );
        project.env("SECRET", "hunter4").build("--locked");
    }
}

#[test]
fn no_credential_of_a_repository_is_written_or_shown() {
    let guard = "if ($http_authorization != 'Basic aHVudGVyMjo=') { return 401; }";
    let challenge = "add_header WWW-Authenticate 'Basic realm=\"git\"' always;";
    if !has_tools(&["git"]) {
        return;
    }
    let Some(server) = Server::nginx("", &format!("{guard} {challenge}")) else {
        return;
    };
    let (mut project, files) = (Project::bare(UP), server.folder().join("files"));
    project.sh(&format!(
        "{GIT}; cd ../up; git init -q; git add .; git commit -qm a
         git clone -q --bare . {0}/up.git; git -C {0}/up.git update-server-info",
        files.display()
    ));
    depend_on(
        &project,
        &format!(
            "git = 'http://${{env.TOKEN}}:@127.0.0.1:{}/up.git'",
            server.port
        ),
    );
    project
        .env("GIT_TERMINAL_PROMPT", "0")
        .env("TOKEN", "hunter3");
    keeps_the_secret(&project, project.forge("build").exits(2)).says("cannot fetch `up`");
    project.env("TOKEN", "hunter2");
    keeps_the_secret(&project, project.expect(1));

    // A lock file that holds the login still pins, and loses the login when it may be written.
    project.edit("forge.lock", "http://", "http://hunter2:@");
    project.checkout("second").build("--locked --offline");
    keeps_the_secret(&project, project.build("--offline"));
}

#[test]
fn a_download_is_tried_again_after_each_passing_fault() {
    let (mut project, bytes, sum) = packed();
    let server = Web::start(move |earlier, _| match earlier {
        0 => Web::answer("503 Service Unavailable", b""),
        1 => b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\ncut short".to_vec(),
        2 => b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\nstalls...".to_vec(),
        _ => {
            let head = format!(
                "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n{:x}\r\n",
                bytes.len()
            );
            [head.as_bytes(), &bytes, b"\r\n0\r\n\r\n"].concat()
        }
    });
    depend_on(
        &project,
        &format!(
            "url = 'http://127.0.0.1:{}/up', sha256 = '{sum}'",
            server.port
        ),
    );
    project.env("FORGE_FETCH_TIMEOUT", "2").expect(1);
    assert_eq!(server.requests().len(), 4);
}

#[test]
fn a_stalled_fetch_has_a_limit_and_ends_at_a_signal() {
    let sum = "0".repeat(64);
    for source in [format!("sha256 = '{sum}', url"), "git".to_owned()] {
        if source == "git" && !has_tools(&["git"]) {
            return;
        }
        let server =
            Web::start(|_, _| b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n...".to_vec());
        let mut project = Project::bare("");
        depend_on(
            &project,
            &format!("{source} = 'http://127.0.0.1:{}/up'", server.port),
        );
        project
            .env("FORGE_FETCH_TIMEOUT", "0.5")
            .forge("build")
            .exits(2)
            .says("nothing arrived")
            .says("Retrying");
        project.env("FORGE_FETCH_TIMEOUT", "3600");
        for (command, signal) in [("build", "TERM"), ("fetch", "INT")] {
            let (before, fetch) = (server.requests().len(), project.start(command));
            eventually("the server was asked", || server.requests().len() > before);
            fetch.signal(signal);
            fetch.wait().exits(130);
            assert_eq!(project.sh("ls -A ../cache/sources-v2"), "");
        }
    }
}

#[test]
fn a_download_uses_the_proxy_that_curl_would() {
    let (project, bytes, sum) = packed();
    let (server, proxy) = (
        Web::start(move |_, _| Web::answer("200 OK", &bytes)),
        Web::proxy(),
    );
    let (http, socks) = (
        format!("me:p%40ss@127.0.0.1:{}", proxy.port),
        format!("socks5h://127.0.0.1:{}", proxy.port),
    );
    let fetch = |host: &str, variables: &[(&str, &str)]| {
        let (mut project, before) = (project.clone(), proxy.requests().len());
        depend_on(
            &project,
            &format!("url = 'http://{host}:{}/up', sha256 = '{sum}'", server.port),
        );
        project.sh("rm -rf build ../cache");
        for (name, value) in variables {
            project.env(name, value);
        }
        project.forge("fetch").ok();
        proxy.requests()[before..].concat()
    };
    let forwarded = fetch(
        "files.invalid",
        &[("http_proxy", &http), ("no_proxy", "iles.invalid")],
    );
    assert!(
        forwarded.starts_with("GET http://files.invalid:"),
        "{forwarded}"
    );
    assert!(
        forwarded.contains("proxy-authorization: Basic bWU6cEBzcw=="),
        "{forwarded}"
    );
    assert_eq!(
        fetch("files.invalid", &[("ALL_PROXY", &socks)]),
        "SOCKS files.invalid"
    );
    assert_eq!(
        fetch(
            "127.0.0.1",
            &[("HTTP_PROXY", &http), ("https_proxy", &http)]
        ),
        ""
    );
    assert_eq!(
        fetch(
            "127.0.0.1",
            &[("http_proxy", &http), ("NO_PROXY", "a, 127.0.0.0/8")]
        ),
        ""
    );
}

#[test]
fn a_cmake_project_that_waits_for_its_own_download_ends_at_a_signal() {
    if !has_tools(&["cmake"]) {
        return;
    }
    let server = Web::start(|_, _| b"...".to_vec());
    let lists = format!(
        "--- up/CMakeLists.txt\nfile(DOWNLOAD http://127.0.0.1:{}/ file)",
        server.port
    );
    let project = Project::bare(&lists);
    depend_on(&project, "path = 'up'");
    let build = project.start("build");
    eventually("the server was asked", || !server.requests().is_empty());
    build.signal("TERM");
    build.wait().exits(130);
}

#[test]
fn no_mistake_in_a_manifest_shows_a_credential() {
    let project = Project::bare("");
    for source in [
        "path = 'https://me:hunter2@127.0.0.1/up'",
        "url = 'https://127.0.0.1/up?key=hunter2'",
        "git = 'https://hunter2@127.0.0.1/${up'",
        "git = https://hunter2@127.0.0.1/up",
        "git = 'https://hunter2@127.0.0.1/up', tag = '-x'",
        "git = 'up', optional = 'https://hunter2@127.0.0.1/up'",
        "git = 'up', build = 'https://hunter2@127.0.0.1/up'",
    ] {
        depend_on(&project, source);
        keeps_the_secret(
            &project,
            project
                .forge("build --offline --message-format json")
                .exits(2),
        );
    }
}
