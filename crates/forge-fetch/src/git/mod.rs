//! Checks out one commit of a repository, with its submodules, by running `git`.

mod lfs;
mod process;
mod repository;
mod submodules;

pub(crate) use lfs::holds_lfs_pointer;

use std::path::Path;

use forge_base::Problem;

use crate::lock::is_commit;
use crate::retry::{FetchError, Transfer};
use crate::{GitReference, SourceAddress, tree};
use repository::Repository;

/// Where a fetched branch, tag or commit is put in the scratch repository.
const WANTED: &str = "refs/forge/wanted";
const SHA256_DIGITS: usize = 64;

/// Whether git would take `url` for an option or for a helper's command.
fn is_unsafe(url: &str) -> bool {
    let names_helper = url
        .split_once("::")
        .is_some_and(|(before, _)| !before.contains(['/', '[']));
    url.is_empty() || url.starts_with('-') || names_helper || url.contains(char::is_control)
}

/// Refuses text that git could take for an option, a helper's command or a refspec.
pub(crate) fn check(address: &SourceAddress, reference: &GitReference) -> Result<(), Problem> {
    if is_unsafe(address.expose()) {
        let shown = address.to_string();
        return Err(Problem::new(format!(
            "`{}` is not the address of a repository",
            shown.escape_debug()
        )));
    }
    match reference {
        GitReference::Branch(name) | GitReference::Tag(name) | GitReference::Rev(name)
            if name.is_empty()
                || name.starts_with(['-', '+'])
                || name.contains(|c: char| c.is_control() || " :*?[\\^~".contains(c)) =>
        {
            Err(Problem::new(format!(
                "`{}` is not the name of a branch, tag or commit",
                name.escape_debug()
            )))
        }
        _ => Ok(()),
    }
}

/// Fills the empty `folder`, and gives the commit. A relative address starts at `base`.
pub(crate) fn check_out(
    address: &SourceAddress,
    reference: &GitReference,
    base: &Path,
    folder: &Path,
    scratch: &Path,
    transfer: &Transfer<'_>,
) -> Result<String, FetchError> {
    let url = address.expose();
    let is_path = url
        .split('/')
        .next()
        .is_none_or(|first| !first.contains(':'));
    let url = if is_path {
        base.join(url).to_string_lossy().into_owned()
    } else {
        url.to_owned()
    };
    let git_dir = tempfile::tempdir_in(scratch)?;
    let allows_files = is_path || url.starts_with("file://");
    let git_dir = git_dir.path();
    let repository = Repository {
        url: &url,
        git_dir,
        tree: folder,
        allows_files,
        is_submodule: false,
        transfer,
    };
    let commit = repository.check_out(reference, scratch)?;
    tree::normalize_modes(folder)?;
    Ok(commit)
}

impl Repository<'_> {
    fn check_out(&self, reference: &GitReference, scratch: &Path) -> Result<String, FetchError> {
        // git cannot fetch from one hash into the other, so the repository is made to match.
        let digits = match reference {
            GitReference::Rev(rev) if is_commit(rev) => rev.len(),
            _ => self.hash_digits(reference)?,
        };
        let mut init = vec!["init", "--quiet", "--template="];
        if digits == SHA256_DIGITS {
            init.push("--object-format=sha256");
        }
        self.isolated(&init)?;
        let commit = match reference {
            GitReference::Head => self.fetch_one("HEAD"),
            GitReference::Branch(name) => self.fetch_one(&format!("refs/heads/{name}")),
            GitReference::Tag(name) => self.fetch_one(&format!("refs/tags/{name}")),
            GitReference::Rev(rev) => self.fetch_rev(rev),
        }?;
        self.isolated(&["checkout", "--quiet", "--detach", &commit])?;
        lfs::download(self)?;
        for submodule in submodules::list(self)? {
            self.check_out_submodule(&submodule, scratch)
                .map_err(|fault| match fault {
                    FetchError::Permanent(problem) => problem
                        .hint(format!("this is its submodule `{}`", submodule.path))
                        .into(),
                    fault => fault,
                })?;
        }
        Ok(commit)
    }

    fn check_out_submodule(
        &self,
        submodule: &submodules::Submodule,
        scratch: &Path,
    ) -> Result<(), FetchError> {
        if is_unsafe(&submodule.url) {
            return Err(
                Problem::new(".gitmodules has what is not the address of a repository").into(),
            );
        }
        let tree = &tree::make_folders(self.tree, Path::new(&submodule.path))?;
        let git_dir = tempfile::tempdir_in(scratch)?;
        let inner = Repository {
            url: &submodule.url,
            git_dir: git_dir.path(),
            tree,
            is_submodule: true,
            ..*self
        };
        inner
            .check_out(&GitReference::Rev(submodule.commit.clone()), scratch)
            .map(drop)
    }

    /// How long the remote's hashes are. A branch or a tag that it lacks is reported here, with those that it has.
    fn hash_digits(&self, reference: &GitReference) -> Result<usize, FetchError> {
        let (args, wanted): (&[&str], _) = match reference {
            GitReference::Head => (&["--", self.url, "HEAD"], None),
            GitReference::Rev(rev) if rev.starts_with("refs/") => (&["--", self.url, rev], None),
            GitReference::Rev(_) => (&["--heads", "--tags", "--", self.url], None),
            GitReference::Branch(name) => (
                &["--heads", "--tags", "--", self.url],
                Some(("branch", name)),
            ),
            GitReference::Tag(name) => {
                (&["--heads", "--tags", "--", self.url], Some(("tag", name)))
            }
        };
        let listing = self
            .transfer
            .retry(|| self.as_user(&[], &[&["ls-remote"], args].concat(), b""))?;
        let listing = String::from_utf8_lossy(&listing);
        let names = |kind: &str| -> Vec<&str> {
            let folder = if kind == "tag" {
                "\trefs/tags/"
            } else {
                "\trefs/heads/"
            };
            listing
                .lines()
                .filter_map(|line| Some(line.split_once(folder)?.1.trim_end_matches("^{}")))
                .collect()
        };
        if let Some((kind, name)) = wanted
            && !names(kind).contains(&name.as_str())
        {
            let problem = Problem::new(format!("the repository has no {kind} `{name}`"));
            let other = if kind == "tag" { "branch" } else { "tag" };
            if names(other).contains(&name.as_str()) {
                let hint = format!("it has a {other} of that name: write `{other} = \"{name}\"`");
                return Err(problem.hint(hint).into());
            }
            return Err(problem.suggest(name, names(kind)).into());
        }
        Ok(listing.find('\t').unwrap_or_default())
    }

    fn fetch(&self, depth: &[&str], refspecs: &[&str]) -> Result<(), FetchError> {
        let flags = [
            "fetch",
            "--progress",
            "--no-tags",
            "--no-recurse-submodules",
        ];
        self.as_user(
            &[],
            &[&flags, depth, &["--", self.url], refspecs].concat(),
            b"",
        )
        .map(drop)
    }

    fn commit(&self, name: &str) -> Result<String, FetchError> {
        let hash = self.isolated(&[
            "rev-parse",
            "--verify",
            "--quiet",
            &format!("{name}^{{commit}}"),
        ])?;
        Ok(String::from_utf8_lossy(&hash).trim().to_owned())
    }

    fn fetch_shallow(&self, name: &str) -> Result<(), FetchError> {
        let refspec = format!("+{name}:{WANTED}");
        match self.fetch(&["--depth=1"], &[&refspec]) {
            // A plain web server cannot serve a shallow fetch.
            Err(FetchError::Permanent(_)) => self.fetch(&[], &[&refspec]),
            result => result,
        }
    }

    fn fetch_one(&self, name: &str) -> Result<String, FetchError> {
        self.transfer.retry(|| self.fetch_shallow(name))?;
        self.commit(WANTED)
    }

    /// Fetches the commit `rev`. It falls back to fetching all branches and tags, because not every server serves a
    /// commit by its hash, and none serves one by a short hash.
    fn fetch_rev(&self, rev: &str) -> Result<String, FetchError> {
        let name = self.transfer.retry(|| {
            if is_commit(rev) || rev.starts_with("refs/") {
                match self.fetch_shallow(rev) {
                    Ok(()) => return Ok(WANTED),
                    Err(FetchError::Permanent(_) | FetchError::Transient(..)) => {}
                    Err(fault) => return Err(fault),
                }
            }
            self.fetch(
                &[],
                &[
                    "+refs/heads/*:refs/remotes/origin/*",
                    "+refs/tags/*:refs/tags/*",
                ],
            )
            .map(|()| rev)
        })?;
        self.commit(name).map_err(|_| {
            Problem::new(format!("the repository has no commit `{rev}`"))
                .hint("if its history was rewritten, `forge update` pins what is there now")
                .into()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accepts(url: &str, reference: GitReference) -> bool {
        let mut address = SourceAddress::default();
        address.push(url);
        check(&address, &reference).is_ok()
    }

    #[test]
    fn nothing_reaches_git_as_an_option_or_a_command() {
        for url in ["--upload-pack=x", "-oProxyCommand=x", "ext::sh -c x"] {
            assert!(!accepts(url, GitReference::Head), "{url}");
        }
        for name in ["--all", "a:b", "+main", ""] {
            assert!(
                !accepts("https://example.org/a.git", GitReference::Tag(name.into())),
                "{name}"
            );
        }
        assert!(accepts(
            "ssh://git@[::1]/a.git",
            GitReference::Branch("release/1.x".into())
        ));
    }
}
