//! `git` and `url` dependencies, and forge.lock.

use std::io::{Read, Write};
use std::net::TcpListener;

use forge_tests::{Project, Server, has_tools, prints};

pub(super) const UP: &str =
    "--- ../up/forge.toml\n[project]\nname = 'up'\n[lib.up]\nsources = '**/*.c'
--- ../up/up.c\nint up(void) { return 1; }";
pub(super) const GIT: &str = "git() { command git -c user.name=a -c user.email=a@example.org -c protocol.file.allow=always \"$@\"; }";

pub(super) fn depend_on(project: &Project, source: &str) {
    let manifest = format!(
        "[project]\nname = 'a'\n[dependencies]\nup = {{ {source} }}\n[bin.app]\nsources = 'main.c'\ndeps = 'up'\n"
    );
    project.put("forge.toml", &manifest);
    project.put("main.c", &prints("up()", "int up(void);"));
}

#[test]
fn a_branch_with_a_submodule_stays_pinned_until_it_is_updated() {
    if !has_tools(&["git"]) {
        return;
    }
    let project = Project::bare(&format!(
        "{UP}\n--- ../inner/inner.c\nint inner(void) {{ return 2; }}"
    ));
    project.sh(&format!(
        "{GIT}; cd ../inner; git init -q; git add .; git commit -qm a
         cd ../up; git init -qb main; git submodule -q add ../inner; git add .; git commit -qm a; git tag -am v1 v1"
    ));
    depend_on(&project, "git = '../up', branch = 'main'");
    project.forge("build --locked").exits(2).says("--locked");
    project
        .forge("build --offline")
        .exits(2)
        .says("forge fetch");
    project.forge("fetch").ok();
    project.put(
        "../up/up.c",
        "int inner(void);\nint up(void) { return inner(); }\n",
    );
    project.sh(&format!("{GIT}; cd ../up; git commit -qam b"));
    project.checkout("second").build("--offline --locked");
    project.expect(1).ran(&[]);
    project
        .forge("update op")
        .exits(2)
        .says("did you mean `up`");
    project.forge("update").ok();
    assert_eq!(
        project
            .expect(2)
            .actions("ran")
            .iter()
            .filter(|line| line.starts_with("compile"))
            .count(),
        1
    );
    depend_on(&project, "git = '../up', tag = 'v1'");
    project.expect(1);
    let short = project.sh("git -C ../up rev-parse --short HEAD");
    depend_on(&project, &format!("git = '../up', rev = '{short}'"));
    project.expect(2);
    project.edit("forge.lock", "version = 1", "version = 2");
    project.forge("build").exits(2).says("newer forge");
}

#[test]
fn archives_of_each_kind_are_checked_and_unpacked() {
    if !has_tools(&["tar", "xz", "bzip2", "zstd", "python3", "sha256sum"]) {
        return;
    }
    let project = Project::bare(UP);
    project.sh("cd ..; tar czf up.tgz up; tar cJf up.txz up; tar cjf up.tbz up; tar c --zstd -f up.tzst up; tar cf up.tar up; python3 -m zipfile -c up.zip up");
    let digest = |name: &str| project.sh(&format!("sha256sum ../{name}"))[..64].to_owned();
    let (listener, body) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        std::fs::read(project.root.join("../up.tgz")).unwrap(),
    );
    depend_on(
        &project,
        &format!(
            "url = 'http://{}/up', sha256 = '{}'",
            listener.local_addr().unwrap(),
            digest("up.tgz")
        ),
    );
    std::thread::spawn(move || {
        let mut stream = listener.accept().unwrap().0;
        _ = stream.read(&mut [0; 4096]);
        write!(
            stream,
            "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n",
            body.len()
        )
        .unwrap();
        stream.write_all(&body).unwrap();
    });
    project.clone().env("NO_PROXY", "127.0.0.1").expect(1);
    depend_on(
        &project,
        &format!("url = '../up.zip', sha256 = '{}'", digest("up.txz")),
    );
    project.forge("build").exits(2).says(&digest("up.zip"));
    for name in ["up.txz", "up.tbz", "up.tzst", "up.tar", "up.zip"] {
        depend_on(
            &project,
            &format!("url = '../{name}', sha256 = '{}'", digest(name)),
        );
        project.expect(1).ran(&[]);
    }
}

#[test]
fn an_https_archive_is_followed_through_a_redirect_if_its_certificate_is_trusted() {
    let Some(server) = Server::nginx("ssl", "rewrite ^/latest$ /up.tgz redirect;") else {
        return;
    };
    let (mut project, home) = (Project::bare(UP), server.folder().display());
    let sum = project.sh(&format!(
        "mkdir {home}/files; tar czC .. up | tee {home}/files/up.tgz | sha256sum"
    ));
    depend_on(
        &project,
        &format!(
            "url = '{}/latest', sha256 = '{}'",
            server.url("https"),
            &sum[..64]
        ),
    );
    project
        .env("NO_PROXY", "127.0.0.1")
        .forge("build")
        .exits(2)
        .says("certificate");
    project
        .env("SSL_CERT_FILE", &format!("{home}/ca.pem"))
        .expect(1);
}
