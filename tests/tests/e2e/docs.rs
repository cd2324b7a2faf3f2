//! The manual against the product.

use std::path::PathBuf;

use forge_tests::{Project, repository};

fn pages() -> Vec<(PathBuf, String)> {
    let docs = repository()
        .join("docs")
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let pages = docs
        .chain([repository().join("README.md")])
        .filter(|path| path.extension().is_some_and(|e| e == "md"));
    pages
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()))
        .collect()
}

#[test]
fn every_manifest_loads() {
    let mut count = 0;
    for (page, text) in pages() {
        for block in text
            .split("```toml\n")
            .skip(1)
            .map(|rest| rest.split("```").next().unwrap())
        {
            let (name, head) = match block.lines().next().unwrap() {
                line if line.contains("forge.lock") => continue,
                line if line.contains("forge.local.toml") || line == "[remote]" => {
                    ("forge.local.toml", "")
                }
                _ if block.contains("[project]") => ("forge.toml", ""),
                _ => ("forge.toml", "[project]\nname = \"docs\"\n"),
            };
            if let Err(problem) =
                forge_manifest::Manifest::parse(&name.into(), format!("{head}{block}").as_bytes())
            {
                panic!("in {}: {problem}", page.display());
            }
            count += 1;
        }
    }
    assert!(count >= 10);
}

#[test]
fn every_link_leads_to_a_file() {
    for (page, text) in pages() {
        let targets = text
            .split("](")
            .skip(1)
            .map(|rest| rest.split([')', '#']).next().unwrap());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(
                page.with_file_name(target).exists() || target.is_empty(),
                "{target} in {}",
                page.display()
            );
        }
    }
}

#[test]
fn every_command_is_on_the_commands_page() {
    let (help, page) = (
        Project::bare("").forge("--help").ok().stdout,
        repository().join("docs/commands.md"),
    );
    let page = std::fs::read_to_string(page).unwrap();
    let lines = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .lines()
        .take_while(|line| !line.is_empty());
    for command in lines
        .filter_map(|line| line.split_whitespace().next())
        .filter(|command| *command != "help")
    {
        assert!(
            page.contains(&format!("`forge {command}")) || page.contains(&format!("`{command}`")),
            "{command}"
        );
    }
}

fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    page.split(&format!("```{language}\n"))
        .skip(1)
        .map(|rest| rest.split("```").next().unwrap())
        .collect()
}

#[test]
fn the_tutorial_works_as_written() {
    let page = std::fs::read_to_string(repository().join("docs/tutorial.md")).unwrap();
    let (project, steps) = (Project::bare(""), blocks(&page, "sh"));
    project.sh("mkdir ../bin; ln -s $FORGE ../bin/forge");
    let run = |script: &str| project.sh(&format!("PATH=$PWD/../bin:$PATH; exec 2>&1\n{script}"));
    run(steps[0]);
    assert_eq!(project.read("shapes/forge.toml"), blocks(&page, "toml")[0]);
    let said = run(&format!("cd shapes\n{}", steps[1..].concat()));
    assert!(
        said.contains("\n12.57\n") && said.contains("\n28.27\n") && !said.contains("warning"),
        "{said}"
    );
    assert_eq!(
        said.matches("because include/shapes/area.h changed")
            .count(),
        2,
        "{said}"
    );

    // The next job has only the sources and the exported file.
    let said = run(&format!(
        "cd shapes; rm -r build ../../cache\n{}",
        steps[steps.len() - 1]
    ));
    assert!(
        said.contains("Restored") && !said.contains("Compiled"),
        "{said}"
    );
}
