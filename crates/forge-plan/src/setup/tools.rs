//! One toolchain under the build's profile, as its tables and the environment describe it.

use std::ffi::OsString;

use forge_base::{FilePath, Place, Problem, World};
use forge_graph::Piece;
use forge_manifest::{Key, NamedTable, ProjectFiles, Table};
use forge_packages::Package;
use forge_toolchain::{Language, Link, Step, Toolchain, ToolchainSpec, is_compiler_cache};

use super::flags::BaseFlags;
use super::profiles;

pub(crate) struct Tools<'w> {
    pub toolchain: Toolchain<'w>,
    pub flags: BaseFlags,
    pub lto: bool,
    /// The words that name nasm and windres. They are empty where the toolchain names none.
    pub nasm: Vec<OsString>,
    pub windres: Vec<OsString>,
    /// The place in a manifest that chooses the linker.
    linker: Option<Place>,
}

impl<'w> Tools<'w> {
    /// `declared` comes with the package that wrote it. `for_build` asks for the machine's own compiler, whatever `CC` says.
    pub(super) fn new(
        files: &ProjectFiles<'w>,
        top: &Package,
        profiles: &[String],
        declared: Option<(&Package, &NamedTable)>,
        for_build: bool,
    ) -> Result<Self, Problem> {
        let empty = Table::default();
        let (owner, table) = declared.map_or((top, &empty), |(owner, named)| (owner, &named.table));
        let words = |table: &Table, key| {
            table
                .all(key)
                .map(|entry| owner.expand(files, &entry.text, false))
                .collect::<Result<Vec<_>, _>>()
        };
        let mut flags = BaseFlags::default();
        flags.add_table(files, owner, table)?;
        let mut spec = ToolchainSpec {
            cc: words(table, Key::Cc)?,
            cxx: words(table, Key::Cxx)?,
            ar: words(table, Key::Ar)?,
            linker: words(table, Key::Linker)?.pop(),
            sysroot: table
                .entry(Key::Sysroot)
                .map(|entry| owner.path(files, &entry.text))
                .transpose()?,
            launcher: words(table, Key::Launcher)?,
            flags: flags.compile(Language::C),
            trace: table.flag(Key::Trace),
        };
        let linker_in = |table: &Table| {
            table
                .entry(Key::Linker)
                .map(|entry| entry.text.place.clone())
        };
        let (mut lto, mut linker) = (false, linker_in(table));
        for name in profiles.iter().rev() {
            flags.add_flags(profiles::built_in_flags(name));
            if let Some(NamedTable { table, .. }) = profiles::declared(&top.project, name) {
                flags.add_table(files, top, table)?;
                lto = table.flag(Key::Lto).unwrap_or(lto);
                spec.linker = words(table, Key::Linker)?.pop().or(spec.linker);
                linker = linker_in(table).or(linker);
            }
        }
        if for_build {
            spec.cc = vec![files.world.env("CC_FOR_BUILD").unwrap_or("cc".into())];
            spec.cxx.extend(files.world.env("CXX_FOR_BUILD"));
        }
        flags.add_environment(files.world, if for_build { "_FOR_BUILD" } else { "" })?;
        Ok(Self {
            toolchain: Toolchain::new(files.world, spec),
            flags,
            lto,
            nasm: words(table, Key::Nasm)?,
            windres: words(table, Key::Windres)?,
            linker,
        })
    }

    /// The words that start the compiler for `language`. Their paths are kept apart from text, so that a command can
    /// run in any folder.
    pub(super) fn compiler_words(
        &self,
        world: &dyn World,
        language: Language,
    ) -> Result<Vec<Vec<Piece>>, Problem> {
        let mut words = self.toolchain.driver_command(language)?;
        // A compiler cache may serve a result that is out of date, and would hide what the compiler reads.
        if words.len() > 1
            && is_compiler_cache(words[0].as_ref())
            && words[1].as_encoded_bytes().starts_with(b"/")
        {
            words.remove(0);
        }
        let path = |text: &str| Piece::Path(FilePath::from_root(world.root(), text));
        let mut values = Vec::new();
        for word in words {
            let Some(text) = word.to_str() else {
                return Err(Problem::new(format!(
                    "the compiler's word `{}` is not UTF-8",
                    word.display()
                )));
            };
            values.push(match text.strip_prefix("--sysroot=") {
                Some(folder) => vec![Piece::Text("--sysroot=".into()), path(folder)],
                None if text.starts_with('/') => vec![path(text)],
                None => vec![Piece::Text(text.to_owned())],
            });
        }
        Ok(values)
    }

    pub(crate) fn link(&self, link: &Link) -> Result<Step, Problem> {
        self.toolchain.link(link).map_err(|problem| Problem {
            place: problem.place.or_else(|| self.linker.clone()),
            ..problem
        })
    }
}
