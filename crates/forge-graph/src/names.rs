//! Finds what a name in `deps` or in a variable stands for.

use std::rc::Rc;

use forge_base::Problem;
use forge_manifest::{Entry, Key, Named, Reach, TargetKind};
use forge_packages::{Dependency, Installed, Package, THREADS};

use crate::resolve::Scope;
use crate::{Item, Kind, Origin, Piece, Resolver, Root};

/// More aliases of aliases than this go round in a circle.
const MAX_ALIASES: usize = 100;

impl Resolver<'_> {
    /// Whether `package` has a target or an alias of this name.
    pub(crate) fn knows(&self, package: &Package, name: &str) -> bool {
        package.project.targets.contains_key(name) || package.project.aliases.contains_key(name)
    }

    /// `hops` counts the aliases that led here.
    pub(crate) fn find(&mut self, scope: Scope<'_>, name: &str, hops: usize) -> Result<Root, Problem> {
        if self.knows(scope.package, name) {
            return self.member(scope, name, hops);
        }
        let (head, target) = name.split_once(':').map_or((name, None), |(head, target)| (head, Some(target)));
        match self.packages.resolve(self.files, scope.package, head)? {
            None => Err(unknown(scope.package, name)),
            Some(Dependency::Missing) => Ok(Root::Nothing),
            Some(Dependency::Threads) => Ok(self.threads(scope)),
            Some(Dependency::Library { owner, entry, optional }) => {
                self.library(Scope { package: &owner, ..scope }, &entry, optional)
            }
            Some(Dependency::Project(package)) => {
                let target = match target {
                    Some(_) if package.project.aliases.contains_key(name) => name,
                    Some(target) => target.trim_start_matches(':'),
                    None => main_library(&package, head)?,
                };
                self.member(Scope { package: &package, ..scope }, target, hops)
            }
        }
    }

    /// A target or an alias of `scope.package`.
    pub(crate) fn member(&mut self, scope: Scope<'_>, name: &str, hops: usize) -> Result<Root, Problem> {
        let project = &scope.package.project;
        if project.targets.contains_key(name) {
            return self.instance(scope, name);
        }
        let Some(alias) = project.aliases.get(name).and_then(|alias| alias.table.entries.first()) else {
            let names = project.targets.keys().chain(project.aliases.keys()).map(String::as_str);
            return Err(Problem::new(format!("dependency `{}` has no target `{name}`", scope.package.name))
                .suggest(name, names));
        };
        if hops == MAX_ALIASES {
            return Err(Problem::new(format!("the alias `{name}` is part of a cycle of aliases"))
                .at(&alias.text.place));
        }
        let meant = scope.package.expand(self.files, &alias.text, false)?;
        self.find(scope, &meant.to_string_lossy(), hops + 1).map_err(|problem| problem.at(&alias.text.place))
    }

    fn threads(&mut self, scope: Scope<'_>) -> Root {
        let key = (scope.config, format!(":{THREADS}"));
        if let Some(root) = self.known.get(&key) {
            return root.clone();
        }
        let top = self.packages.top.clone();
        let id = self.push(Scope { package: &top, ..scope }, THREADS, &top.project.place, None);
        self.graph[id].kind = Kind::Threads;
        self.known.entry(key).or_insert(Root::Node(id)).clone()
    }

    /// The inner error says why it was not found.
    pub(crate) fn look_for(
        &mut self,
        scope: Scope<'_>,
        entry: &Named,
    ) -> Result<Result<Installed, Problem>, Problem> {
        let key = (scope.config, entry.name.value.clone());
        if let Some(found) = self.installed.get(&key) {
            return Ok(found.clone());
        }
        let found =
            Installed::find(self.files, scope.package, entry, &self.machines.search_paths(scope.config)?)?;
        Ok(self.installed.entry(key).or_insert(found).clone())
    }

    /// An installed library is an interface library that offers its file and its header's folder.
    fn library(&mut self, scope: Scope<'_>, entry: &Named, optional: bool) -> Result<Root, Problem> {
        let found = match self.look_for(scope, entry)? {
            Err(_) if optional => return Ok(Root::Nothing),
            found => found?,
        };
        let key = (scope.config, format!(":{}", entry.name.value));
        if let Some(root) = self.known.get(&key) {
            return Ok(root.clone());
        }
        let offer = |key, from, piece| {
            let entry = Entry { key, reach: Reach::Interface, ..entry.table.entry(from)?.clone() };
            Some(Item { entry, origin: Origin::Target, value: vec![piece], only: None })
        };
        let library = offer(Key::Libs, Key::Library, found.file.map_or(Piece::Text(found.name), Piece::Path));
        let header =
            found.include_dir.and_then(|dir| offer(Key::SystemIncludeDirs, Key::Header, Piece::Path(dir)));
        let id = self.push(scope, &entry.name.value, &entry.name.place, None);
        self.graph[id].items = library.into_iter().chain(header).collect();
        Ok(self.known.entry(key).or_insert(Root::Node(id)).clone())
    }
}

/// What a dependency's bare name stands for: its target of that name, or its only library.
pub(crate) fn main_library<'p>(package: &'p Package, name: &'p str) -> Result<&'p str, Problem> {
    let project = &package.project;
    let libraries = project.targets.iter().filter(|(_, target)| target.kind == TargetKind::Lib);
    let libraries: Vec<&str> = libraries.map(|(name, _)| name.as_str()).collect();
    match libraries[..] {
        _ if libraries.contains(&name) || project.aliases.contains_key(name) => Ok(name),
        [only] => Ok(only),
        _ if libraries.contains(&project.name.as_str()) => Ok(&project.name),
        [] if project.targets.contains_key(name) => Ok(name),
        [] => Err(Problem::new(format!("dependency `{name}` has no library"))
            .hint(format!("name one of its targets, as `{name}:TARGET`"))),
        _ => {
            let choices: Vec<String> =
                libraries.iter().map(|library| format!("`{name}:{library}`")).collect();
            Err(Problem::new(format!("dependency `{name}` has several libraries"))
                .hint(format!("name one: {}", choices.join(", "))))
        }
    }
}

pub(crate) fn unknown_check(package: &Package, name: &str) -> Problem {
    Problem::new(format!("unknown check `{name}`"))
        .suggest(name, package.project.checks.keys().map(String::as_str))
}

pub(crate) fn unknown(package: &Rc<Package>, name: &str) -> Problem {
    const SYSTEM: [&str; 10] =
        ["m", "dl", "rt", "z", "util", "atomic", "stdc++fs", "ws2_32", "ssl", "crypto"];
    let project = &package.project;
    let names = || {
        project
            .targets
            .keys()
            .chain(project.aliases.keys())
            .chain(project.dependencies.keys())
            .map(String::as_str)
    };
    let problem = Problem::new(format!("unknown target `{name}`"));
    let file = name.rsplit(['/', '\\']).next().unwrap_or(name);
    let stem = file
        .strip_prefix("-l")
        .or(file.strip_prefix("lib"))
        .unwrap_or(file)
        .split('.')
        .next()
        .unwrap_or(file);
    if ["pthread", "-pthread", "-lpthread", "pthreads", "Threads::Threads"].contains(&name) {
        problem.hint(format!("write `{THREADS}`, which is built in"))
    } else if let Some(meant) = names().find(|known| [stem, file].contains(known)) {
        problem.hint(format!("`deps` takes names, not files or flags: write `{meant}`"))
    } else if name.starts_with("-l")
        || SYSTEM.contains(&name)
        || (file == name && file.starts_with("lib") && file.contains('.'))
    {
        problem.hint(format!("a system library goes in `libs`, by its bare name: `libs = [\"{stem}\"]`"))
    } else if file != name {
        problem.hint("`deps` takes names, not paths: a library's file goes in `libs`, and a folder with a forge.toml in `subdirs` or `[dependencies]`")
    } else if let Some((head, _)) = name.split_once(':') {
        problem
            .suggest(head, project.dependencies.keys().map(String::as_str))
            .hint(format!("there is no `{head}` in `[dependencies]`"))
    } else if let Some(meant) = forge_base::nearest(name, names().chain([THREADS])) {
        problem.hint(format!("did you mean `{meant}`?"))
    } else {
        let some: Vec<&str> = names().take(12).collect();
        problem
            .hint(format!("the names here include: {}", some.join(", ")))
            .hint("a target in another folder needs that folder in `subdirs`")
    }
}
