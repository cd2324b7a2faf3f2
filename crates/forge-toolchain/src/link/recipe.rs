//! The part of a link that its flags decide: the linker, what it reads, and where it searches.

use std::ffi::{OsStr, OsString};
use std::sync::Arc;

use forge_base::{FilePath, LibrarySearch, Output, Problem, Recipe};
use forge_host::OsStrBytes;

use super::{Library, Link, LinkKind, choice, emscripten, split_link_flags};
use crate::compile::{COLOUR, implied_options};
use crate::debug::DebugPaths;
use crate::flags::{Flags, LinkTraits, LinkerArguments, tool_values};
use crate::lookup::{below_root, distinct, joined, operand};
use crate::probe::{self, CompilerProbe, LinkerProbe};
use crate::tool::Tool;
use crate::{CompilerIdentity, Family, Language, Os, Platform, Toolchain, environment};

pub(crate) struct Linker {
    pub(crate) recipe: Recipe,
    pub(crate) platform: Platform,
    /// The objects and libraries that flags name, which are left to the depfile.
    pub(crate) named_inputs: Vec<FilePath>,
    pub(crate) side_outputs: Vec<FilePath>,
    /// What Emscripten writes beside the output.
    pub(crate) companions: Vec<Output>,
    /// The driver is zig or Emscripten, which take only some of a linker's options.
    pub(super) links_by_itself: bool,
    /// The folder for the split debug information of link-time optimisation, whose file names are not known in advance.
    pub(super) dwo_folder: Option<FilePath>,
    /// The driver must be given `dwo_folder` with `-dumpdir`. clang chooses the folder by itself.
    pub(super) takes_dumpdir: bool,
    /// The probe failed with these flags, so the link is expected to fail with them too.
    pub(crate) refused: bool,
    pub(super) writes_depfile: bool,
    pub(super) before_libraries: Vec<OsString>,
    pub(super) after_libraries: Vec<OsString>,
    /// The `-l` flags among the compile flags. They have no position of their own among the libraries, so they go last,
    /// where every library can use them.
    pub(super) after_names: Vec<OsString>,
}

impl Linker {
    /// Whether a depfile names all that the link reads, and its flags all that it writes.
    pub(crate) fn lists_all_its_files(&self) -> bool {
        self.writes_depfile && !self.links_by_itself && self.dwo_folder.is_none()
    }
}

impl Toolchain<'_> {
    pub(crate) fn linker(&self, link: &Link) -> Result<Linker, Problem> {
        let language = if link.cxx { Language::Cxx } else { Language::C };
        let (world, tool) = (self.world(), self.driver(language)?);
        let compiled = Flags::read(
            world,
            [self.driver_flags(tool), link.compile_flags.clone()].concat(),
        )?;
        let (compiler, _) = self.probe(tool, language, &compiled)?;
        let (identity, family) = (&compiler.identity, compiler.identity.family);

        let (mut leading, own) = self.link_words(link, tool, &compiler, &compiled)?;
        if self.spec.linker.as_deref() == Some(choice::AUTO.as_ref()) {
            let flags = Flags::read(world, [&leading[..], &own].concat())?;
            leading.extend(self.fast_linker(tool, &compiler, &flags)?);
        }
        let flags = Flags::read(world, [&leading[..], &own].concat())?;
        let (linker, refusal) = self.probe_linker(tool, &compiler, &flags)?;
        let is_emscripten = identity.platform.is_emscripten();
        let links_by_itself = is_emscripten || compiler.is_zig();

        let is_lld = flags
            .words()
            .filter(|word| word.as_bytes().starts_with(b"-fuse-ld="))
            .last()
            .is_some_and(|word| word == "-fuse-ld=lld");
        if family == Family::Gcc && is_lld && link.lto && !compiled.has(&["-ffat-lto-objects"]) {
            return Err(Problem::new(
                "lld cannot read the objects that gcc makes for link-time optimisation",
            )
            .hint("link with `mold` or `bfd`, compile with clang, or turn `lto` off"));
        }

        let real_root = flags.lto() && flags.needs_real_root(family);
        let mut recipe = self.driver_recipe(tool, &compiler);
        recipe.args.push(COLOUR.into());
        if family == Family::Gcc {
            recipe.args.push(
                DebugPaths::of(world, &flags)
                    .root_map(environment::working_folder(world, real_root)),
            );
        }
        recipe.args.extend(leading);
        recipe.env = environment::for_link(world, family, real_root);
        probe::add_variables(
            world,
            &mut recipe,
            &compiler,
            &[&compiler.wrapped, &linker.wrapped],
        );
        let mut programs = linker.programs.clone();
        // clang's driver lives in its libraries, and so does the code of its LTO plugin.
        if family == Family::Clang {
            programs.push(compiler.driver.clone());
        }
        recipe
            .tools
            .extend(linker.programs.iter().chain(&linker.helpers).cloned());
        recipe
            .tools
            .extend(probe::loaded_by(&self.probes, &programs)?);
        recipe.tools = distinct(recipe.tools);
        let (files, named_inputs) = flags.files_for_link(world, family);
        recipe.files = files;
        recipe
            .traits
            .push(("implied linker options".into(), linker.arguments.join(" ")));
        if flags.lto() || links_by_itself {
            recipe
                .traits
                .extend(implied_options(&self.probe(tool, language, &flags)?.0));
        }
        if let Some(complaint) = &refusal {
            recipe.traits.push(("refusal".into(), complaint.clone()));
        }
        recipe.libraries = Some(search(link, &identity.platform, &linker, &flags));
        recipe.jobserver = flags.lto();
        if compiler.has_opaque_wrapper() || linker.wrapped.is_script {
            recipe.tracing = self.tracing();
        }
        recipe.untracked = refusal.clone();
        let has_script = flags
            .values("-T")
            .chain(tool_values(&flags.linker, &["T", "script"]))
            .next()
            .is_some();
        if links_by_itself && !has_script {
            recipe.files.extend_from_slice(&named_inputs);
        } else if !linker.writes_depfile && refusal.is_none() {
            recipe.untracked = Some(format!(
                "{} cannot list the files that it reads",
                linker.programs[0]
            ));
        }
        let mut companions = Vec::new();
        if is_emscripten {
            let (files, untracked) = emscripten::inputs(world, &flags);
            recipe.files.extend(files);
            recipe.untracked = recipe.untracked.or(untracked);
            if link.kind == LinkKind::Program {
                companions = emscripten::outputs(&flags, &link.output, identity.major());
            }
        }
        let dwo_folder = (flags.lto() && flags.has_prefix(&["-gsplit-dwarf"]))
            .then(|| link.output.with_suffix("_dwo"));
        let (before_libraries, after_libraries) = split_link_flags(own);
        let compile_words: Vec<_> = compiled.opened_words().collect();
        let shared_names = LinkerArguments::new(&compile_words).shared_names();
        let is_plain = |name: &&OsStr| {
            compiled.has(&["-static"]) || shared_names.iter().any(|it| *name == &**it)
        };
        let after_names = compiled
            .values("-l")
            .filter(is_plain)
            .map(|name| joined("-l", name))
            .collect();
        Ok(Linker {
            recipe,
            platform: identity.platform.clone(),
            named_inputs,
            side_outputs: flags.linker_outputs(world, &link.output),
            companions,
            links_by_itself,
            dwo_folder,
            takes_dumpdir: family == Family::Gcc && identity.major() >= 11,
            refused: refusal.is_some(),
            writes_depfile: linker.writes_depfile,
            before_libraries,
            after_libraries,
            after_names,
        })
    }

    /// The flag for a faster linker than the driver's own, if one can take its place in a link with `flags`.
    fn fast_linker(
        &self,
        tool: &Tool,
        compiler: &CompilerProbe,
        flags: &Flags,
    ) -> Result<Option<OsString>, Problem> {
        // Linkers differ in how they read a script, and under link-time optimisation the compiler takes most of the time.
        let has_script = flags.has_prefix(&["-T"])
            || tool_values(&flags.linker, &["T", "script"])
                .into_iter()
                .next()
                .is_some();
        if compiler.identity.platform.os != Os::Linux
            || compiler.is_zig()
            || has_script
            || flags.lto()
            || flags.has_prefix(&["-fuse-ld=", "--ld-path="])
        {
            return Ok(None);
        }
        // The linker must know each long option. One that has a value is not tried, since that may name a file to be built.
        let mut options = Vec::new();
        let mut words = flags
            .linker
            .iter()
            .filter_map(|word| word.to_str())
            .peekable();
        while let Some(word) = words.next() {
            let may_have_value =
                word.contains('=') || words.peek().is_some_and(|next| !next.starts_with('-'));
            if word.starts_with("--") && !may_have_value {
                options.push(format!("-Wl,{word}"));
            }
        }
        probe::fastest(
            &self.probes,
            tool,
            compiler,
            &flags.for_linker_probe(),
            &options,
        )
    }

    /// The words that go before the objects, and the user's link flags. Each flag that the compiles
    /// share with the link is in one of the two lists, once.
    fn link_words(
        &self,
        link: &Link,
        tool: &Tool,
        compiler: &CompilerProbe,
        compiled: &Flags,
    ) -> Result<(Vec<OsString>, Vec<OsString>), Problem> {
        let (world, identity) = (self.world(), &compiler.identity);
        let mut words = self.driver_flags(tool);
        if let Some(linker) = &self.spec.linker {
            words.extend(choice::flags(world, identity.family, linker)?);
        }
        if link.lto && !compiled.lto() {
            words.push(lto_flag(identity).into());
        }
        let repeated = Flags::read(world, link.compile_flags.clone())?;
        words.extend(repeated.repeated_at_link(&LinkTraits {
            kind: link.kind,
            cxx: link.cxx,
            lto: link.lto || compiled.lto(),
            emscripten: identity.platform.is_emscripten(),
        }));
        if link.threads {
            words.push("-pthread".into());
        }
        words.extend(
            link.link_dirs
                .iter()
                .map(|folder| joined("-L", operand(&below_root(world.root(), folder)))),
        );
        let mut own = Flags::read(world, link.flags.clone())?;
        let scripts = Flags::read(world, self.driver_flags(tool))?.scripts();
        let arguments = [scripts, repeated.linker_arguments(&own)].concat();
        if !arguments.is_empty() {
            own = Flags::read(world, [arguments, link.flags.clone()].concat())?;
        }
        let opened: Vec<_> = own.opened_words().collect();
        let mut arguments = LinkerArguments::new(&opened);
        if arguments.drop_repeated_scripts(world) {
            own = Flags::read(world, arguments.words())?;
        }
        let leading = Flags::read(world, words)?.words_once(&own, world.root());
        let mut own = own.distinct_words(&Flags::default(), world.root());
        if compiler.is_zig() {
            // zig 0.14 refuses this, as it refuses each option of the linker that it does not know.
            own.retain(|word| word != "-Wl,--fatal-warnings");
        }
        Ok((leading, own))
    }

    /// Probes the linker. Like [`Toolchain::probe`], if the flags are refused it probes without them and also returns
    /// the driver's error message.
    fn probe_linker(
        &self,
        tool: &Tool,
        compiler: &CompilerProbe,
        flags: &Flags,
    ) -> Result<(Arc<LinkerProbe>, Option<String>), Problem> {
        let ask = |flags: &[OsString]| {
            probe::linker(&self.probes, tool, compiler, flags).map(|found| (*found).clone())
        };
        let complaint = match ask(&flags.for_linker_probe())? {
            Ok(found) => return Ok((found, None)),
            Err(complaint) => complaint,
        };
        let mut least = [self.driver_flags(tool), self.spec.flags.clone()].concat();
        if let Some(linker) = &self.spec.linker {
            least.extend(choice::flags(
                self.world(),
                compiler.identity.family,
                linker,
            )?);
        }
        match ask(&Flags::read(self.world(), least)?.for_linker_probe())? {
            Ok(found) => Ok((found, Some(complaint))),
            Err(complaint) => Err(Problem::new(format!(
                "{} cannot link: {complaint}",
                tool.program
            ))
            .hint(
                "install the linker, or name another with `linker` in a [toolchain] or [profile]",
            )),
        }
    }
}

fn lto_flag(identity: &CompilerIdentity) -> &'static str {
    match identity.family {
        Family::Clang => identity.clang_lto_flag(),
        Family::Gcc if identity.major() >= 10 => "-flto=auto",
        Family::Gcc => "-flto",
    }
}

fn search(link: &Link, platform: &Platform, linker: &LinkerProbe, flags: &Flags) -> LibrarySearch {
    let sysroot = linker
        .arguments
        .iter()
        .rev()
        .find_map(|word| word.strip_prefix("--sysroot="))
        .unwrap_or_default();
    let folder = |value: &OsStr| {
        let bytes = value.as_bytes();
        match bytes
            .strip_prefix(b"=")
            .or_else(|| bytes.strip_prefix(b"$SYSROOT"))
        {
            Some(rest) => FilePath::new(joined(sysroot, OsStr::from_bytes(rest))),
            None => FilePath::new(value),
        }
    };
    let mut folders = linker.added_folders.clone();
    folders.extend(flags.values("-L").map(folder));
    folders.extend_from_slice(&linker.driver_folders);
    folders.extend(
        tool_values(&flags.linker, &["library-path", "L"])
            .into_iter()
            .map(folder),
    );
    folders.extend_from_slice(&linker.linker_folders);

    let given = flags
        .values("-l")
        .chain(tool_values(&flags.linker, &["library", "l"]));
    let listed = link
        .flat_libraries()
        .into_iter()
        .filter_map(|library| match library {
            Library::Name(name) => Some(name.clone()),
            _ => None,
        });
    let threads = flags.has(&["-pthread"]).then(|| "pthread".to_owned());
    let names = given
        .map(|name| name.to_string_lossy().into_owned())
        .chain(listed)
        .chain(threads);
    let switches_back = flags.linker.iter().any(|word| word == "-Bdynamic");
    LibrarySearch {
        folders: distinct(folders),
        patterns: platform
            .library_patterns(flags.has(&["-static", "--static", "-static-pie"]) && !switches_back),
        names: distinct(names.chain(linker.names.iter().cloned())),
    }
}
