//! Builds the command that links a program, a shared library or a module.

mod choice;
mod emscripten;
mod order;
mod recipe;

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{
    ActionKind, Command, Depfile, DepfileKind, FilePath, Input, Output, OutputKind, Problem,
};

pub use self::order::split_link_flags;
pub(crate) use self::recipe::Linker;
use crate::flags::{Flags, without_side_outputs};
use crate::lookup::{distinct, joined, operand};
use crate::{LinkKind, Os, Step, Toolchain};

/// One entry in the list of libraries of a link.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Library {
    /// A static library, an import library, or any other file whose whole content counts.
    File(FilePath),
    /// A shared library, of which only the interface counts.
    Shared(FilePath),
    /// What follows `-l`.
    Name(String),
    /// Static libraries that need one another.
    Group(Vec<Library>),
    /// An archive of which every member is linked, or a shared library that is loaded even if nothing refers to it.
    Whole(Box<Library>),
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub kind: LinkKind,
    pub output: FilePath,
    /// Link with the C++ driver.
    pub cxx: bool,
    pub soname: Option<String>,
    /// Where a DLL's import library goes.
    pub import_library: Option<FilePath>,
    pub objects: Vec<FilePath>,
    /// Each library comes before those that it needs.
    pub libraries: Vec<Library>,
    /// Shared libraries that `libraries` load in turn. The linker reads them but does not record them.
    pub indirect: Vec<FilePath>,
    pub link_dirs: Vec<FilePath>,
    /// The run paths as they are to be recorded: see [`Platform::run_path`]. They are ignored for Windows.
    pub run_paths: Vec<OsString>,
    /// The flags with which the objects were compiled. Those that must agree are repeated.
    pub compile_flags: Vec<OsString>,
    /// Link flags, in their order. Libraries among them are placed where they can be of use.
    pub flags: Vec<OsString>,
    /// An object holds intermediate code, here or in a static library: see [`crate::Compiler::lto`].
    pub lto: bool,
    pub threads: bool,
}

impl Toolchain<'_> {
    pub fn link(&self, link: &Link) -> Result<Step, Problem> {
        let linker = self.linker(link)?;
        let mut command = Command {
            args: link.objects.iter().map(operand).collect(),
            ..Command::default()
        };
        linker.finish(link, &mut command);
        command.args.extend(["-o".into(), operand(&link.output)]);
        if linker.takes_dumpdir
            && let Some(folder) = &linker.dwo_folder
        {
            command
                .args
                .extend(["-dumpdir".into(), joined(operand(folder), "/")]);
        }
        command.recipe = Arc::new(linker.recipe);

        let mut step = Step::new(ActionKind::Link, command, &link.output);
        step.inputs = link
            .objects
            .iter()
            .cloned()
            .map(Input::from)
            .chain(link.library_inputs())
            .collect();
        if linker.platform.os == Os::Windows
            && let Some(path) = link.import_library.clone()
        {
            // The linker writes none for a program that exports nothing.
            let kind = if link.kind == LinkKind::Program {
                OutputKind::Optional
            } else {
                OutputKind::File
            };
            step.outputs.push(Output { path, kind });
        }
        if let Some(path) = linker.dwo_folder {
            step.outputs.push(Output {
                path,
                kind: OutputKind::Tree,
            });
        }
        step.outputs.extend(linker.companions);
        step.may_write(linker.side_outputs);
        Ok(step)
    }

    /// Those of the compile flags `wanted` that a link may need, and that the compile flags `given` lack.
    pub fn missing_at_link(
        &self,
        wanted: Vec<OsString>,
        given: Vec<OsString>,
    ) -> Result<Vec<OsString>, Problem> {
        Ok(Flags::read(self.world(), wanted)?.missing_from(&Flags::read(self.world(), given)?))
    }

    /// A second link of the same objects, which leaves the first one's map file and the like alone.
    pub fn link_again(&self, link: &Link) -> Result<Step, Problem> {
        let without_outputs = |words: &[OsString]| {
            let opened: Vec<_> = Flags::read(self.world(), words.to_vec())?
                .opened_words()
                .collect();
            let kept = without_side_outputs(&opened);
            Ok::<_, Problem>(if kept == opened { words.to_vec() } else { kept })
        };
        let (flags, compile_flags) = (
            without_outputs(&link.flags)?,
            without_outputs(&link.compile_flags)?,
        );
        self.link(&Link {
            flags,
            compile_flags,
            ..link.clone()
        })
    }
}

impl Link {
    /// The libraries, with each group replaced by its members.
    fn flat_libraries(&self) -> Vec<&Library> {
        fn open<'a>(libraries: &'a [Library], flat: &mut Vec<&'a Library>) {
            for library in libraries {
                match library {
                    Library::Group(members) => open(members, flat),
                    Library::Whole(inner) => flat.push(inner),
                    _ => flat.push(library),
                }
            }
        }
        let mut flat = Vec::new();
        open(&self.libraries, &mut flat);
        flat
    }

    pub(crate) fn library_inputs(&self) -> impl Iterator<Item = Input> {
        let direct = self
            .flat_libraries()
            .into_iter()
            .filter_map(|library| match library {
                Library::File(path) => Some((path, false)),
                Library::Shared(path) => Some((path, true)),
                _ => None,
            });
        let all = distinct(direct.chain(self.indirect.iter().map(|path| (path, true))));
        all.into_iter().map(|(path, interface)| Input {
            path: path.clone(),
            interface,
        })
    }
}

impl Linker {
    /// Adds every argument that follows the objects, except `-o`.
    pub(crate) fn finish(&self, link: &Link, command: &mut Command) {
        let (platform, args) = (&self.platform, &mut command.args);
        if link.kind != LinkKind::Program {
            args.push(platform.shared_flag(link.kind == LinkKind::Module).into());
        }
        if platform.os == Os::Windows {
            if !self.links_by_itself {
                args.extend(to_linker(&["--no-insert-timestamp".into()]));
            }
            if let Some(path) = &link.import_library {
                args.extend(to_linker(&["--out-implib".into(), operand(path)]));
            }
        } else if !platform.is_emscripten() {
            if let Some(soname) = &link.soname {
                args.extend(to_linker(&platform.soname_words(soname)));
            }
            args.extend(
                distinct(&link.run_paths)
                    .into_iter()
                    .flat_map(|path| to_linker(&["-rpath".into(), path.clone()])),
            );
        }
        if platform.is_elf() && !self.links_by_itself {
            let folders = distinct(link.indirect.iter().filter_map(FilePath::folder));
            args.extend(
                folders
                    .iter()
                    .flat_map(|folder| to_linker(&["-rpath-link".into(), operand(folder)])),
            );
        }
        args.extend_from_slice(&self.before_libraries);
        let names = link
            .libraries
            .iter()
            .rev()
            .take_while(|library| matches!(library, Library::Name(_)))
            .count();
        let (files, names) = link.libraries.split_at(link.libraries.len() - names);
        self.spell_libraries(files, args);
        args.extend_from_slice(&self.after_libraries);
        self.spell_libraries(names, args);
        if !names.is_empty() {
            args.extend_from_slice(&self.after_names);
        }
        if self.writes_depfile {
            let path = link.output.with_suffix(".link.d");
            command
                .unkeyed
                .extend(to_linker(&[joined("--dependency-file=", &path)]));
            command.depfiles.push(Depfile {
                path,
                kind: DepfileKind::Linker,
            });
        }
    }

    fn spell_libraries(&self, libraries: &[Library], args: &mut Vec<OsString>) {
        let is_macos = self.platform.os == Os::Macos;
        for library in libraries {
            let (before, members, after) = match library {
                Library::File(path) | Library::Shared(path) => {
                    args.push(operand(path));
                    continue;
                }
                Library::Name(name) => {
                    args.push(joined("-l", name));
                    continue;
                }
                Library::Group(members) if is_macos => (None, &members[..], None),
                Library::Group(members) => (
                    Some("-Wl,--start-group"),
                    &members[..],
                    Some("-Wl,--end-group"),
                ),
                Library::Whole(inner) => {
                    let (before, after) = match **inner {
                        Library::Shared(_) if is_macos || self.links_by_itself => (None, None),
                        Library::Shared(_) => (
                            Some("-Wl,--push-state,--no-as-needed"),
                            Some("-Wl,--pop-state"),
                        ),
                        _ if is_macos => (Some("-force_load"), None),
                        _ => (Some("-Wl,--whole-archive"), Some("-Wl,--no-whole-archive")),
                    };
                    (before, std::slice::from_ref(&**inner), after)
                }
            };
            args.extend(before.map(OsString::from));
            self.spell_libraries(members, args);
            args.extend(after.map(OsString::from));
        }
    }
}

/// Returns the driver arguments that pass `words` to the linker. `-Xlinker` is used if a word has a comma, at which
/// `-Wl` would split it.
pub(crate) fn to_linker(words: &[OsString]) -> Vec<OsString> {
    match words
        .iter()
        .any(|word| word.as_encoded_bytes().contains(&b','))
    {
        true => words
            .iter()
            .flat_map(|word| ["-Xlinker".into(), word.clone()])
            .collect(),
        false => vec![joined("-Wl,", words.join(OsStr::new(",")))],
    }
}
