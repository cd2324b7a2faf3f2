//! Servers and proxies as teams really set them up: with their own certificates, and with limits on size.

use forge_tests::{Project, Server, Web, has_tools};

use super::{EVERYTHING, FILES, WEBDAV, elsewhere, sharing, warned, webdav};

const NEW_CERTIFICATE: &str =
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";

#[test]
fn a_self_signed_server_that_asks_for_a_client_certificate() {
    if !has_tools(&["openssl"]) {
        return;
    }
    let Some(buildbox) = Server::buildbox(&[]) else {
        return;
    };
    let keys = Project::bare("");
    keys.sh(&format!(
        "{NEW_CERTIFICATE} -subj /CN=cache -addext subjectAltName=IP:127.0.0.1 -keyout server.key -out server.pem
         {NEW_CERTIFICATE} -subj /CN=cache -addext subjectAltName=IP:127.0.0.1 -keyout other.key -out other.pem
         {NEW_CERTIFICATE} -subj /CN=client -keyout client.key -out client.pem; cat client.pem client.key >both.pem"
    ));
    let keys = keys.root.display();
    let tls = format!(
        "ssl_certificate {keys}/server.pem; ssl_certificate_key {keys}/server.key;
         ssl_client_certificate {keys}/client.pem; ssl_verify_client on"
    );
    let relay = format!("grpc_pass {};", buildbox.url("grpc"));
    for (scheme, listen, location) in [("https", "ssl", WEBDAV), ("grpcs", "ssl http2", &relay)] {
        let Some(server) = Server::nginx(&format!("{listen}; {tls}"), location) else {
            return;
        };
        let mut project = sharing(&server.url(scheme));
        let client =
            format!("--remote-client-cert {keys}/client.pem --remote-client-key {keys}/client.key");
        let doubting = elsewhere(&project, "doubting")
            .build(&format!("{client} --remote-ca {keys}/other.pem"));
        warned(doubting, 1).says("certificate");
        project.env("FORGE_REMOTE_CA", &format!("{keys}/server.pem"));
        warned(elsewhere(&project, "anonymous").build(""), 1);
        project
            .forge(&format!(
                "build {}",
                client.replace("/client.key", "/other.key")
            ))
            .exits(2)
            .says("is not the key of");
        warned(project.build(&client), 0).ran(&EVERYTHING);
        project.put(
            "forge.local.toml",
            &format!("[remote]\nclient-cert = '{keys}/both.pem'\n"),
        );
        warned(elsewhere(&project, "second").build(""), 0).ran(&[]);
        let misnamed = server.url(scheme).replace("127.0.0.1", "localhost");
        warned(
            elsewhere(&project, "misnamed").build(&format!("--remote-cache {misnamed}")),
            1,
        )
        .says("certificate");
    }
}

#[test]
fn each_kind_of_server_is_reached_through_a_proxy() {
    let Some((plain, buildbox)) = webdav().zip(Server::buildbox(&[])) else {
        return;
    };
    let Some(secure) = Server::nginx("ssl", WEBDAV) else {
        return;
    };
    for (url, variable, request) in [
        (
            plain.url("http").replace("127.0.0.1", "cache.invalid"),
            "http_proxy",
            "GET http://cache.invalid:",
        ),
        (secure.url("https"), "HTTPS_PROXY", "CONNECT 127.0.0.1:"),
        (
            buildbox.url("grpc").replace("127.0.0.1", "cas.invalid"),
            "http_proxy",
            "CONNECT cas.invalid:",
        ),
    ] {
        let (proxy, mut project) = (Web::proxy(), sharing(&url));
        project.env(
            "FORGE_REMOTE_CA",
            secure.folder().join("ca.pem").to_str().unwrap(),
        );
        project.env(variable, &format!("http://127.0.0.1:{}", proxy.port));
        warned(project.build(""), 0);
        warned(elsewhere(&project, "second").build(""), 0).ran(&[]);
        assert!(
            proxy.requests()[0].starts_with(request),
            "{:?}",
            proxy.requests()
        );
    }
}

#[test]
fn a_file_over_the_servers_limit_costs_only_its_own_result() {
    let Some(buildbox) = Server::buildbox(&[]) else {
        return;
    };
    let relay = format!("grpc_pass {};", buildbox.url("grpc"));
    for (scheme, listen, location) in [("http", "", WEBDAV), ("grpc", "http2", &relay)] {
        let Some(server) = Server::nginx(listen, &format!("client_max_body_size 500k; {location}"))
        else {
            return;
        };
        let mut project = Project::new(FILES);
        // The files of `several` are each under the limit, and together over it.
        let generators = "[generate.big]\ncommand = ['head', '-c', '2000000', '/dev/urandom']\nstdout = 'data'
[generate.several]\ncommand = ['sh', '-c', 'for n in 1 2 3 4; do head -c 200000 /dev/urandom >$0/$n; done', '${out}']\n";
        project.put(
            "forge.toml",
            &format!(
                "{}deps = ['big', 'several']\n{generators}",
                project.read("forge.toml")
            ),
        );
        warned(
            project
                .env("FORGE_REMOTE_CACHE", &server.url(scheme))
                .build(""),
            1,
        )
        .says("a result is not stored");
        warned(elsewhere(&project, "second").build("--remote-read-only"), 0).ran(&["generate big"]);
    }
}

#[test]
fn each_request_names_its_digest_function() {
    // The number of the `digest_function` field in each request, from remote_execution.proto.
    const FIELDS: [(&str, u8); 6] = [
        ("GetActionResult", 6),
        ("UpdateActionResult", 5),
        ("FindMissingBlobs", 3),
        ("BatchUpdateBlobs", 5),
        ("BatchReadBlobs", 4),
        ("Execute", 9),
    ];
    const SHA256: u8 = 1;
    let Some(buildbox) = Server::buildbox(&[]) else {
        return;
    };
    let relay = format!("grpc_pass {};", buildbox.url("grpc"));
    // A mirror makes nginx read each body whole, and it keeps them in a folder for each method.
    let mut location = format!("{relay} location = /mirror {{ return 204; }}");
    for (method, _) in FIELDS {
        location += &format!(
            "location ~ /{method}$ {{ mirror /mirror; client_body_in_file_only on; client_body_temp_path {method}; {relay} }}"
        );
    }
    let Some(server) = Server::nginx("http2", &location) else {
        return;
    };
    sharing(&server.url("grpc")).build(&format!("--remote-exec {}", server.url("grpc")));
    elsewhere(&sharing(&server.url("grpc")), "second").expect(7);
    for (method, field) in FIELDS {
        let files = std::fs::read_dir(server.folder().join(method)).unwrap();
        let bodies: Vec<Vec<u8>> = files
            .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            .collect();
        assert!(!bodies.is_empty(), "{method} was never called");
        // Fields are written in the order of their numbers, and forge sets none with a higher one.
        assert!(
            bodies
                .iter()
                .all(|body| body.ends_with(&[field << 3, SHA256])),
            "{method}"
        );
    }
}
