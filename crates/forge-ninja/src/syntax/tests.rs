use forge_base::{FilePath, Problem};

use crate::NinjaFile;
use crate::path::canonical;

/// The first file is the top one.
fn parse(files: &[(&str, &[u8])]) -> Result<NinjaFile, Problem> {
    let read = |path: &FilePath| {
        let file = files.iter().find(|(name, _)| *path == (*name).into());
        Ok(file.ok_or(std::io::ErrorKind::NotFound)?.1.to_vec())
    };
    NinjaFile::parse(&files[0].0.into(), &read)
}

fn one(text: &str) -> Result<NinjaFile, Problem> {
    parse(&[("build.ninja", text.as_bytes())])
}

fn command(file: &NinjaFile, output: &str) -> String {
    let edge = file.node(file.find(output.as_bytes()).unwrap()).producer;
    String::from_utf8(file.command(edge.unwrap()).unwrap()).unwrap()
}

#[test]
fn paths_are_folded_as_text() {
    for (given, tidy) in [
        ("./a//b/", "a/b"),
        ("a/../b", "b"),
        ("a/../../b", "../b"),
        ("../../a/..", "../.."),
        ("a/..", "."),
        ("/a/../b", "/b"),
        ("/", "/"),
    ] {
        assert_eq!(canonical(given.as_bytes()), tidy.as_bytes(), "{given}");
    }
}

#[test]
fn an_include_shares_its_scope_and_a_subninja_has_its_own() {
    let file = parse(&[
        (
            "build.ninja",
            b"v = top\nrule r\n  command = $v $w\ninclude a\nsubninja b\nbuild top: r\n",
        ),
        ("a", b"w = included\n"),
        (
            "b",
            b"v = sub\nbuild outer: r\nrule r\n  command = own $v\nbuild inner: r\n",
        ),
    ])
    .unwrap();
    assert_eq!(command(&file, "top"), "top included");
    assert_eq!(command(&file, "outer"), "sub included");
    assert_eq!(command(&file, "inner"), "own sub");
}

#[test]
fn only_explicit_paths_reach_the_command_and_they_are_quoted() {
    let text = "rule r\n  command = $in > $out ${a.b} $a.b\nbuild o$ p | q: r it's x$:y | i || j |@ k\n  a = A\n  a.b = B\n";
    let file = one(text).unwrap();
    assert_eq!(command(&file, "q"), r"'it'\''s' 'x:y' > 'o p' B A.b");
    let edge = &file.edges[0];
    let lengths = [&edge.inputs, &edge.order_only, &edge.validations].map(Vec::len);
    assert_eq!(lengths, [3, 1, 1]);
}

#[test]
fn each_mistake_has_its_line_and_cause() {
    const RULE: &str = "rule r\n  command = c\n";
    for (text, line, cause) in [
        ("build a: nosuch\n", 3, "unknown rule 'nosuch'"),
        ("build a r\n", 3, "expected `:`"),
        ("build : r\n", 3, "expected the path of an output"),
        ("build a: r\nbuild ./a: r\n", 4, "multiple rules generate a"),
        ("build a: r\n  pool = p\n", 3, "unknown pool 'p'"),
        ("build a: r\n  dyndep = d\n", 3, "is not an input"),
        ("build $none: r\n", 3, "this path is empty"),
        ("rule r\n  command = d\n", 3, "defined twice"),
        ("rule s\n  comand = d\n", 4, "no variable 'comand'"),
        ("rule s\n  command = d\n  rspfile = x\n", 3, "needs both"),
        ("pool p\n  depth = -1\n", 4, "whole number"),
        ("default x\n", 3, "unknown target 'x'"),
        ("x = $(y)\n", 3, "starts no variable"),
        ("\n  x = 1\n", 4, "belongs to no block"),
        ("\tx = 1\n", 3, "expected a statement"),
        ("include gone\n", 3, "cannot read gone"),
        ("include build.ninja\n", 3, "includes itself"),
        ("ninja_required_version = 1.14\n", 3, "needs Ninja 1.14"),
    ] {
        let problem = one(&format!("{RULE}{text}")).err().expect(text);
        assert!(problem.cause.contains(cause), "{text}: {problem}");
        assert_eq!(problem.place.unwrap().line(), line, "{text}");
    }
}

#[test]
fn a_value_that_keeps_doubling_is_refused() {
    let problem = one(&format!("a = x\n{}", "a = $a$a\n".repeat(64))).err();
    assert!(problem.unwrap().cause.contains("more than 64 MiB"));
}

#[test]
fn a_dyndep_file_adds_inputs_and_outputs_to_each_of_its_edges() {
    let text = "rule r\n  command = c\n  dyndep = dd\nbuild a: r || dd\nbuild b: r || dd\n";
    let apply = |dyndep: &str| {
        let mut file = one(text).unwrap();
        let dyndep = format!("ninja_dyndep_version = 1.0\n{dyndep}");
        file.apply_dyndep(file.find(b"dd").unwrap(), dyndep.as_bytes())
            .map(|()| file)
    };
    let file = apply("build a | m: dyndep\n  restat = 1\nbuild b: dyndep | m\n").unwrap();
    let module = file.find(b"m").unwrap();
    assert_eq!(file.edges[0].outputs[1], module);
    assert_eq!(file.edges[1].inputs, [module]);
    let cause = |dyndep| apply(dyndep).err().unwrap().cause;
    assert!(cause("build a: dyndep\n").contains("'b' is not mentioned"));
    assert!(cause("build a | b: dyndep\n").contains("multiple rules"));
    assert!(cause("build dd: dyndep\n").contains("no edge"));
}

#[test]
fn no_text_makes_the_parser_or_its_error_panic() {
    #[rustfmt::skip]
    const PIECES: [&[u8]; 26] = [
        b"rule r\n  command = $in $description", b"\n  description = $", b"build ", b"pool ", b"default ", b"include ",
        b"subninja ", b"a", b"b/..", b": r ", b": phony ", b"|", b"||", b"|@", b"$", b"${", b"}", b" = ", b"\n", b"\n",
        b"\r", b"  ", b"#", b"\xff\xc3", b"\0", b"\n  dyndep = a",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    let mut parsed = 0;
    for _ in 0..20_000 {
        let pieces = (0..random.usize(1..12)).map(|_| PIECES[random.usize(..PIECES.len())]);
        let text = pieces.collect::<Vec<_>>().concat();
        match parse(&[("build.ninja", &text)]) {
            Ok(file) => {
                parsed += 1;
                for edge in file.edge_ids() {
                    _ = file.command(edge);
                }
            }
            Err(problem) => assert!(problem.to_string().contains("build.ninja:")),
        }
    }
    assert!(parsed > 100);
}
