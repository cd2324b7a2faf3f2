//! A server in trouble costs one warning, and the build ends here with the right result.

use std::net::TcpListener;
use std::time::Duration;

use forge_tests::{Cut, Network, Project, Proxy, Server, Web, eventually, free_port};

use super::{EVERYTHING, FILES, WEBDAV, delegated, elsewhere, sharing, warned, webdav};

/// Each way of naming a server at this address.
fn roles(port: u16) -> [String; 3] {
    [
        "--remote-cache http",
        "--remote-cache grpc",
        "--remote-exec grpc",
    ]
    .map(|role| format!("{role}://127.0.0.1:{port}"))
}

fn builds_here(args: &str, complaint: &str) {
    let project = Project::new(FILES);
    warned(project.build(args), 1)
        .says(complaint)
        .ran(&EVERYTHING);
    assert_eq!(project.sh("build/debug/bin/app"), "7");
}

#[test]
fn down() {
    for role in &roles(free_port()) {
        builds_here(role, "cannot be reached");
    }
    builds_here("--remote-cache main.c", "Not a directory");
}

#[test]
fn silent() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    for role in roles(listener.local_addr().unwrap().port()) {
        builds_here(
            &format!("{role} --remote-timeout 0.2"),
            "did not answer in time",
        );
    }
}

#[test]
fn silent_once() {
    // The first answer never ends.
    let server = Web::start(|count, request| match count {
        0 => b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n...".to_vec(),
        _ if request.starts_with("PUT") => Web::answer("201 Created", b""),
        _ => Web::answer("404 Not Found", b""),
    });
    warned(
        sharing(&format!("http://127.0.0.1:{}", server.port)).build("--remote-timeout 2"),
        0,
    );
    assert!(
        server
            .requests()
            .iter()
            .any(|request| request.starts_with("PUT"))
    );
}

#[test]
fn a_folder_that_hangs() {
    let project = sharing("../shared");
    project.expect(7);
    project.sh("for file in ../shared/ac/*/*; do rm $file; mkfifo $file; done");
    warned(
        elsewhere(&project, "second").build("--remote-timeout 0.2"),
        1,
    )
    .ran(&EVERYTHING);
}

#[test]
fn slow_but_within_the_timeout() {
    let Some(server) = webdav() else { return };
    let proxy = Proxy::start(
        server.port,
        Network {
            round_trip: Duration::from_millis(550),
            ..Network::default()
        },
    );
    let project = sharing(&proxy.url("http"));
    for n in 0..8 {
        project.put(&format!("more{n}.c"), "");
    }
    warned(project.build("--remote-timeout 2"), 1);
}

#[test]
fn ctrl_c_does_not_wait_for_the_server() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let project = sharing(&format!("http://{}", listener.local_addr().unwrap()));
    let build = project.start("build --remote-timeout 3600");
    let _connection = listener.accept().unwrap();
    build.signal("INT");
    build.wait().exits(130);
}

#[test]
fn dropping_connections() {
    let Some((nginx, buildbox)) = webdav().zip(Server::buildbox(&[])) else {
        return;
    };
    for (server, scheme) in [(&nginx, "http"), (&buildbox, "grpc")] {
        let cutting = |cuts| {
            Proxy::start(
                server.port,
                Network {
                    cuts,
                    ..Network::default()
                },
            )
        };
        let (always, twice) = (cutting(u64::MAX), cutting(2));
        builds_here(
            &format!("--remote-cache {}", always.url(scheme)),
            "cannot be reached",
        );
        sharing(&server.url(scheme)).expect(7);
        warned(sharing(&twice.url(scheme)).expect(7), 0).ran(&[]);
    }
}

#[test]
fn a_large_download_goes_on_where_it_broke_off() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    let mut project = Project::new(
        "--- forge.toml\n[generate.big]\ncommand = ['head', '-c', '8000000', '/dev/urandom']\nstdout = 'data'",
    );
    project
        .env("FORGE_REMOTE_CACHE", &server.url("grpc"))
        .build("big");
    let proxy = Proxy::start(
        server.port,
        Network {
            cuts: 1,
            cut: Cut::AfterBytes(7_000_000),
            ..Network::default()
        },
    );
    let mut second = elsewhere(&project, "second");
    warned(
        second
            .env("FORGE_REMOTE_CACHE", &proxy.url("grpc"))
            .build("big"),
        0,
    )
    .ran(&[]);
    assert!(project.outputs() == second.outputs());
    assert_eq!(proxy.connections(), 2);
    assert!(proxy.bytes()[1] < 14_000_000, "{:?}", proxy.bytes());
}

#[test]
fn a_compile_is_followed_across_a_broken_connection() {
    let Some(server) = Server::buildbox(&[]) else {
        return;
    };
    // In protobuf, the name that buildbox gives an operation: `#` and a UUID.
    let cut = Cut::AfterText("\n%#");
    let proxy = Proxy::start(
        server.port,
        Network {
            cuts: 1,
            cut,
            ..Network::default()
        },
    );
    let run = Project::new(FILES).build(&format!(
        "four.c --no-cache --remote-exec {}",
        proxy.url("grpc")
    ));
    assert_eq!(delegated(&warned(run, 0)), ["four.c"]);
    assert_eq!(proxy.connections(), 2);
}

/// Spoils the files below `store` with a script, which has their names as its arguments.
fn recovers(url: &str, store: &str, filter: &str, spoil: &str, warnings: usize) {
    let project = sharing(url);
    project.expect(7);
    project.sh(&format!(
        "set -- $(find {store} -type f {filter}); test $# -gt 0; chmod u+w \"$@\"; {spoil}"
    ));
    let second = elsewhere(&project, "second");
    warned(second.expect(7), warnings).ran(&EVERYTHING);
    assert_eq!(project.outputs(), second.outputs());
}

const OBJECTS: &str = "-exec grep -q ^.ELF {} ; -print";
const GARBLE: &str =
    "for file; do printf XXXX | dd of=$file bs=1 seek=20 conv=notrunc status=none; done";

#[test]
fn evicting_or_returning_wrong_bytes() {
    let objects = OBJECTS.replace(';', "\\;");
    let cases = [
        (&*objects, "rm \"$@\""),
        (&objects, GARBLE),
        (&objects, "truncate -s 9 \"$@\""),
        ("", GARBLE),
    ];
    for (filter, spoil) in cases {
        let Some(nginx) = webdav() else { return };
        let folder = tempfile::tempdir().unwrap();
        let folder = folder.path().to_str().unwrap();
        for (url, store) in [
            (
                nginx.url("http"),
                format!("{}/files", nginx.folder().display()),
            ),
            (folder.into(), folder.into()),
        ] {
            recovers(&url, &store, filter, spoil, 1);
            // The build that met the damage has repaired it.
            warned(sharing(&url).expect(7), 0).ran(&[]);
        }
    }
}

#[test]
fn evicting_or_returning_wrong_bytes_over_grpc() {
    // buildbox notices an eviction itself, and answers that it has no result.
    for (spoil, warnings) in [("rm \"$@\"", 0), (GARBLE, 1)] {
        let Some(server) = Server::buildbox(&[]) else {
            return;
        };
        let store = format!("{}/cas", server.folder().display());
        recovers(
            &server.url("grpc"),
            &store,
            &OBJECTS.replace(';', "\\;"),
            spoil,
            warnings,
        );
    }
}

#[test]
fn refusing_uploads_still_serves_hits() {
    let Some(server) = Server::nginx(
        "",
        &format!(
            "{WEBDAV} set $ask $http_x_role$request_method; if ($ask = PUT) {{ return 403; }}"
        ),
    ) else {
        return;
    };
    let mut project = sharing(&server.url("http"));
    let reader = elsewhere(&project, "reader");
    project
        .env("FORGE_REMOTE_HEADERS", "X-Role: writer")
        .expect(7);
    reader.edit("four.c", "4", "5");
    warned(reader.expect(8), 1)
        .says("403")
        .ran(&["compile four.c", "link app"]);
}

#[test]
fn killed_in_mid_build() {
    for role in ["--remote-cache", "--remote-exec"] {
        let Some(mut server) = Server::buildbox(&[]) else {
            return;
        };
        let project = Project::new(FILES);
        // The program waits for a generator, and that for the test.
        let gate = "[generate.gate]\nstdout = \"log\"\ncommand = ['sh', '-c', 'until [ -e ../open ]; do sleep 0.02; done', '${out}']\n";
        let early = "[lib.early]\nsources = ['early/*.c']\n";
        project.put(
            "forge.toml",
            &format!(
                "{}deps = ['gate', 'early']\n{gate}{early}",
                project.read("forge.toml")
            ),
        );
        for n in 0..12 {
            project.put(&format!("early/{n}.c"), &format!("int early{n};\n"));
        }
        let build = project.start(&format!("build -j3 {role} {}", server.url("grpc")));
        eventually("something was compiled", || {
            build.said().stderr.contains("Compiled")
        });
        server.kill();
        project.put("../open", "");
        warned(build.wait().ok(), 1);
        project.build("").idle();
        project.assert_as_clean();
    }
}

#[test]
fn a_worker_that_never_finishes() {
    let tools = Project::bare("--- stall\n#!/bin/sh\nexec sleep 20");
    let mount = format!(
        "{}/stall:{}",
        tools.root.display(),
        tools.sh("realpath \"$(command -v xargs)\"")
    );
    let Some(server) = Server::buildbox(&[mount]) else {
        return;
    };
    builds_here(
        &format!(
            "--no-cache --remote-timeout 0.1 --remote-exec {}",
            server.url("grpc")
        ),
        "here",
    );
}
