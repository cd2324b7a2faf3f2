//! Checks out one commit of a repository, with its submodules, by running `git`.

use std::io::ErrorKind;
use std::path::Path;
use std::process::{Command, Stdio};

use forge_base::Problem;

use crate::Reference;
use crate::lock::is_commit;

/// Set when forge runs in a git hook, where they would turn every command on the user's own repository.
const OTHER_REPOSITORY: [&str; 7] = [
    "GIT_DIR",
    "GIT_WORK_TREE",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_NAMESPACE",
];

struct Git<'a> {
    folder: &'a Path,
    /// A repository on this machine may have its submodules here too. One from elsewhere may not.
    is_local: bool,
}

impl Git<'_> {
    fn run(&self, args: &[&str]) -> Result<String, Problem> {
        let mut command = Command::new("git");
        let settings =
            ["core.autocrlf=false", "core.hooksPath=/dev/null", "protocol.ext.allow=never", "gc.auto=0"];
        for setting in settings.into_iter().chain(self.is_local.then_some("protocol.file.allow=always")) {
            command.args(["-c", setting]);
        }
        OTHER_REPOSITORY.iter().for_each(|name| _ = command.env_remove(name));
        let output = command.args(args).current_dir(self.folder).stdin(Stdio::null()).output();
        let output = output.map_err(|error| match error.kind() {
            ErrorKind::NotFound => {
                Problem::new("`git` is not on PATH").hint("install it, for example with `apt install git`")
            }
            _ => Problem::io("run", "git", &error),
        })?;
        match output.status.success() {
            true => Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned()),
            false => Err(Problem::new(format!("`git {}` failed", args[0]))
                .hint(String::from_utf8_lossy(&output.stderr).trim().to_owned())),
        }
    }

    fn commit(&self, name: &str) -> Result<String, Problem> {
        self.run(&["rev-parse", "--verify", "--quiet", &format!("{name}^{{commit}}")])
    }

    fn fetch_one(&self, name: &str) -> Result<String, Problem> {
        // A plain web server cannot serve a shallow fetch.
        self.run(&["fetch", "--quiet", "--depth=1", "--", "origin", name])
            .or_else(|_| self.run(&["fetch", "--quiet", "--", "origin", name]))?;
        self.commit("FETCH_HEAD")
    }

    /// Not every server hands out a commit by its hash, and none by a short one.
    fn fetch_rev(&self, rev: &str) -> Result<String, Problem> {
        if (is_commit(rev) || rev.starts_with("refs/"))
            && let Ok(commit) = self.fetch_one(rev)
        {
            return Ok(commit);
        }
        self.run(&["fetch", "--quiet", "--tags", "--", "origin", "+refs/heads/*:refs/remotes/origin/*"])?;
        self.commit(rev).map_err(|_| {
            Problem::new(format!("the repository has no commit `{rev}`"))
                .hint("if its history was rewritten, `forge update` pins what is there now")
        })
    }
}

/// Refuses text that git could take for an option, a helper's command or a refspec.
pub(crate) fn check(url: &str, reference: &Reference) -> Result<(), Problem> {
    let names_helper = url.split_once("::").is_some_and(|(before, _)| !before.contains(['/', '[']));
    if url.starts_with('-') || names_helper || url.contains(char::is_control) {
        return Err(Problem::new(format!("`{}` is not the address of a repository", url.escape_debug())));
    }
    match reference {
        Reference::Branch(name) | Reference::Tag(name) | Reference::Rev(name)
            if name.is_empty()
                || name.starts_with(['-', '+'])
                || name.contains(|c: char| c.is_control() || " :*?[\\^~".contains(c)) =>
        {
            Err(Problem::new(format!("`{}` is not the name of a branch, tag or commit", name.escape_debug())))
        }
        _ => Ok(()),
    }
}

/// Fills the empty `folder`, and gives the commit. A relative `url` starts at `base`.
pub(crate) fn check_out(
    url: &str,
    reference: &Reference,
    base: &Path,
    folder: &Path,
) -> Result<String, Problem> {
    let is_path = url.split('/').next().is_none_or(|first| !first.contains(':'));
    let url = if is_path { base.join(url).to_string_lossy().into_owned() } else { url.to_owned() };
    let git = Git { folder, is_local: is_path || url.starts_with("file://") };
    git.run(&["init", "--quiet", "--template="])?;
    git.run(&["remote", "add", "--", "origin", &url])?;
    let commit = match reference {
        Reference::Head => git.fetch_one("HEAD"),
        Reference::Branch(name) => git.fetch_one(&format!("refs/heads/{name}")),
        Reference::Tag(name) => git.fetch_one(&format!("refs/tags/{name}")),
        Reference::Rev(rev) => git.fetch_rev(rev),
    }?;
    git.run(&["checkout", "--quiet", "--detach", &commit])?;
    if folder.join(".gitmodules").exists() {
        git.run(&["submodule", "--quiet", "update", "--init", "--recursive"])?;
    }
    crate::tree::drop_repositories(folder).map_err(|error| Problem::io("tidy", folder, &error))?;
    Ok(commit)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_reaches_git_as_an_option_or_a_command() {
        for url in ["--upload-pack=x", "-oProxyCommand=x", "ext::sh -c x"] {
            assert!(check(url, &Reference::Head).is_err(), "{url}");
        }
        for name in ["--all", "a:b", "+main", ""] {
            assert!(check("https://example.org/a.git", &Reference::Tag(name.into())).is_err(), "{name}");
        }
        assert!(check("ssh://git@[::1]/a.git", &Reference::Branch("release/1.x".into())).is_ok());
    }
}
