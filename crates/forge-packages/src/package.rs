//! Defines a project as this build uses it, and expands the variables that do not depend on a target.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::rc::Rc;

use forge_base::{FilePath, Problem};
use forge_manifest::{Project, ProjectFiles, Scalar, StringPart, Text, Variable, parts};

#[derive(Debug)]
pub struct Package {
    /// The name that it has as a dependency. The top project's is empty.
    pub name: String,
    pub project: Project,
    pub options: BTreeMap<String, Scalar>,
    /// The package whose `[dependencies]` brought it in.
    pub parent: Option<Rc<Package>>,
    pub(crate) profile: String,
    /// The rest of CMake's description, if the manifest was generated from one.
    pub cmake: Option<forge_cmake::ConfiguredDependency>,
    /// The arguments of the `find_package` that found it, if it is installed.
    pub find_package: Option<Vec<String>>,
}

/// The value of a variable that is the same for every target.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FixedValue {
    Text(String),
    Path(FilePath),
}

impl Package {
    pub fn is_top(&self) -> bool {
        self.parent.is_none()
    }

    /// What the user calls one of its targets.
    pub fn label(&self, name: &str) -> String {
        if self.is_top() {
            name.to_owned()
        } else {
            format!("{}:{name}", self.name)
        }
    }

    /// The top project first, and this package last.
    pub fn lineage(self: &Rc<Self>) -> Vec<Rc<Self>> {
        let mut line: Vec<_> =
            std::iter::successors(Some(self.clone()), |package| package.parent.clone()).collect();
        line.reverse();
        line
    }

    pub fn option(&self, name: &str) -> Result<&Scalar, Problem> {
        let unknown = || {
            Problem::new(format!("unknown option `{name}`"))
                .suggest(name, self.options.keys().map(String::as_str))
        };
        self.options.get(name).ok_or_else(unknown)
    }

    /// The values that an option may have, or none if it may have any.
    pub fn allowed(&self, option: &str) -> Vec<&str> {
        crate::options::allowed(&self.project, option)
    }

    /// The value of a variable that stands in `text`. An unset environment variable is an error in a path.
    pub fn variable(
        &self,
        files: &ProjectFiles<'_>,
        variable: Variable<'_>,
        text: &Text,
        is_path: bool,
    ) -> Result<FixedValue, Problem> {
        Ok(FixedValue::Text(match variable {
            Variable::Root => return Ok(FixedValue::Path(self.project.dir.clone())),
            Variable::Dir => return Ok(FixedValue::Path(text.dir())),
            Variable::ProjectName => self.project.name.clone(),
            Variable::ProjectVersion => {
                let unset = || {
                    Problem::new("the project has no version")
                        .hint("add `version = \"0.1.0\"` to `[project]`")
                };
                self.project.version.clone().ok_or_else(unset)?
            }
            Variable::Profile => self.profile.clone(),
            Variable::Option(name) => self.option(name)?.to_string(),
            Variable::Env(name) => match files.world.env(name).map(OsString::into_string) {
                Some(Ok(value)) => value,
                Some(Err(_)) => {
                    return Err(Problem::new(format!(
                        "the environment variable {name} is not UTF-8"
                    )));
                }
                None if is_path => {
                    return Err(Problem::new(format!(
                        "this path needs the environment variable {name}, which is not set"
                    )));
                }
                None => String::new(),
            },
            _ => return Err(Problem::new("this variable has a value only in a target")),
        }))
    }

    /// `text` for a command that runs in the top project's root or, with `absolute`, anywhere.
    pub fn expand(
        &self,
        files: &ProjectFiles<'_>,
        text: &Text,
        absolute: bool,
    ) -> Result<OsString, Problem> {
        let mut expanded = OsString::new();
        for part in self.fixed(files, text, false)? {
            match part {
                FixedValue::Text(text) => expanded.push(text),
                FixedValue::Path(path) => expanded.push(if absolute {
                    files.absolute(&path)
                } else {
                    path
                }),
            }
        }
        Ok(expanded)
    }

    pub fn path(&self, files: &ProjectFiles<'_>, text: &Text) -> Result<FilePath, Problem> {
        let (base, rest) = self.split_path(files, text)?;
        Ok(files.join(&base, rest))
    }

    /// The folder at which a path or a glob starts, and the text that follows.
    pub(crate) fn split_path(
        &self,
        files: &ProjectFiles<'_>,
        text: &Text,
    ) -> Result<(FilePath, String), Problem> {
        let (mut base, mut rest) = (None, String::new());
        for part in self.fixed(files, text, true)? {
            match part {
                FixedValue::Text(text) => rest += &text.replace('\\', "/"),
                FixedValue::Path(path) if base.is_none() && rest.is_empty() => base = Some(path),
                FixedValue::Path(_) => {
                    return Err(
                        Problem::new("a folder's variable must start the path").at(&text.place)
                    );
                }
            }
        }
        Ok(match base {
            Some(base) => (base, rest.trim_start_matches('/').to_owned()),
            None => (text.dir(), rest),
        })
    }

    fn fixed(
        &self,
        files: &ProjectFiles<'_>,
        text: &Text,
        is_path: bool,
    ) -> Result<Vec<FixedValue>, Problem> {
        let value = |part| match part {
            StringPart::Text(text) => Ok(FixedValue::Text(text.to_owned())),
            StringPart::Variable(variable) => self.variable(files, variable, text, is_path),
        };
        parts(&text.value)
            .and_then(|parts| parts.into_iter().map(value).collect())
            .map_err(|problem| problem.at(&text.place))
    }
}
