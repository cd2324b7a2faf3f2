//! The part of a link that its flags decide: the linker, what it reads, and where it searches.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;

use forge_base::{FilePath, LibrarySearch, Problem, Recipe};

use super::{Library, Link, choice, order};
use crate::compile::{COLOUR, implied_options, prefix_map};
use crate::flags::{Flags, tool_values};
use crate::lookup::{below_root, distinct, joined, operand};
use crate::probe::{self, LinkerProbe};
use crate::tool::Tool;
use crate::{Family, Identity, Language, Platform, Toolchain, environment};

pub(crate) struct Linker {
    pub(crate) recipe: Recipe,
    pub(crate) platform: Platform,
    /// The objects and libraries that flags name, which are left to the depfile.
    pub(crate) named_inputs: Vec<FilePath>,
    pub(crate) side_outputs: Vec<FilePath>,
    /// The folder for the split debug information of link-time optimisation, whose files are not known before.
    pub(super) dwo_folder: Option<FilePath>,
    /// The driver must be told that folder. clang chooses it by itself.
    pub(super) takes_dumpdir: bool,
    /// The driver would not be probed with these flags, so it is expected to fail with them.
    pub(crate) refused: bool,
    pub(super) writes_depfile: bool,
    pub(super) before_libraries: Vec<OsString>,
    pub(super) after_libraries: Vec<OsString>,
}

impl Toolchain<'_> {
    pub(crate) fn linker(&self, link: &Link) -> Result<Linker, Problem> {
        let language = if link.cxx { Language::Cxx } else { Language::C };
        let (world, tool) = (self.world(), self.driver(language)?);
        let compiled = Flags::read(world, [self.driver_flags(tool), link.compile_flags.clone()].concat())?;
        let (compiler, _) = self.probe(tool, language, &compiled)?;
        let (identity, family) = (&compiler.identity, compiler.identity.family);

        let mut words = self.driver_flags(tool);
        if let Some(linker) = &self.spec.linker {
            words.extend(choice::flags(world, family, linker)?);
        }
        if link.lto && !compiled.lto() {
            words.push(lto_flag(identity).into());
        }
        let repeated = Flags::read(world, link.compile_flags.clone())?;
        words.extend(repeated.repeated_at_link(link.cxx, link.lto || compiled.lto()));
        words.extend(link.threads.then(|| "-pthread".into()));
        words.extend(
            link.link_dirs.iter().map(|folder| joined("-L", operand(&below_root(world.root(), folder)))),
        );
        let leading: Vec<_> = Flags::read(world, words)?.words().collect();
        let own: Vec<_> = Flags::read(world, link.flags.clone())?.words().collect();
        let flags = Flags::read(world, [&leading[..], &own].concat())?;
        let (linker, refusal) = self.probe_linker(tool, identity, &flags)?;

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
        recipe.args.extend(
            (family == Family::Gcc).then(|| prefix_map(environment::working_folder(world, real_root))),
        );
        recipe.args.extend(leading);
        recipe.env = environment::for_link(world, family, real_root);
        let mut programs = linker.programs.clone();
        // clang's driver lives in its libraries, and so does the code of its LTO plugin.
        programs.extend((family == Family::Clang).then(|| compiler.driver.clone()));
        recipe.tools.extend(linker.programs.iter().chain(&linker.helpers).cloned());
        recipe.tools.extend(probe::loaded_by(&self.machine, &programs)?);
        recipe.tools = distinct(recipe.tools);
        let (files, named_inputs) = flags.files_for_link(world, family);
        recipe.files = files;
        recipe.traits.push(("implied linker options".into(), linker.arguments.join(" ")));
        if flags.lto() {
            recipe.traits.extend(implied_options(&self.probe(tool, language, &flags)?.0));
        }
        recipe.traits.extend(refusal.iter().map(|complaint| ("refusal".into(), complaint.clone())));
        recipe.libraries = Some(search(link, &identity.platform, &linker, &flags));
        recipe.jobserver = flags.lto();
        recipe.untracked = refusal.clone().or_else(|| {
            (!linker.writes_depfile)
                .then(|| format!("{} cannot list the files that it reads", linker.programs[0]))
        });
        let dwo_folder =
            (flags.lto() && flags.has_prefix(&["-gsplit-dwarf"])).then(|| link.output.with_suffix("_dwo"));
        let (before_libraries, after_libraries) = order::split(own);
        Ok(Linker {
            recipe,
            platform: identity.platform.clone(),
            named_inputs,
            side_outputs: flags.linker_outputs(world, &link.output),
            dwo_folder,
            takes_dumpdir: family == Family::Gcc && identity.major() >= 11,
            refused: refusal.is_some(),
            writes_depfile: linker.writes_depfile,
            before_libraries,
            after_libraries,
        })
    }

    /// Like [`Toolchain::probe`], this falls back to no flags, and gives the driver's complaint.
    fn probe_linker(
        &self,
        tool: &Tool,
        identity: &Identity,
        flags: &Flags,
    ) -> Result<(Arc<LinkerProbe>, Option<String>), Problem> {
        let ask = |flags: &[OsString]| {
            probe::linker(&self.machine, tool, identity, flags).map(|found| (*found).clone())
        };
        let complaint = match ask(&flags.for_linker_probe())? {
            Ok(found) => return Ok((found, None)),
            Err(complaint) => complaint,
        };
        let mut least = [self.driver_flags(tool), self.spec.flags.clone()].concat();
        if let Some(linker) = &self.spec.linker {
            least.extend(choice::flags(self.world(), identity.family, linker)?);
        }
        match ask(&Flags::read(self.world(), least)?.for_linker_probe())? {
            Ok(found) => Ok((found, Some(complaint))),
            Err(complaint) => Err(Problem::new(format!("{} cannot link: {complaint}", tool.program))
                .hint("install the linker, or name another with `linker` in a [toolchain] or [profile]")),
        }
    }
}

fn lto_flag(identity: &Identity) -> &'static str {
    match identity.family {
        Family::Clang => "-flto=thin",
        Family::Gcc if identity.major() >= 10 => "-flto=auto",
        Family::Gcc => "-flto",
    }
}

fn search(link: &Link, platform: &Platform, linker: &LinkerProbe, flags: &Flags) -> LibrarySearch {
    let sysroot =
        linker.arguments.iter().rev().find_map(|word| word.strip_prefix("--sysroot=")).unwrap_or_default();
    let folder = |value: &OsStr| {
        let bytes = value.as_bytes();
        match bytes.strip_prefix(b"=").or_else(|| bytes.strip_prefix(b"$SYSROOT")) {
            Some(rest) => FilePath::new(joined(sysroot, OsStr::from_bytes(rest))),
            None => FilePath::new(value),
        }
    };
    let mut folders = linker.added_folders.clone();
    folders.extend(flags.values("-L").map(folder));
    folders.extend_from_slice(&linker.driver_folders);
    folders.extend(tool_values(&flags.linker, &["library-path", "L"]).into_iter().map(folder));
    folders.extend_from_slice(&linker.linker_folders);

    let given = flags.values("-l").chain(tool_values(&flags.linker, &["library", "l"]));
    let listed = link.flat_libraries().into_iter().filter_map(|library| match library {
        Library::Name(name) => Some(name.clone()),
        _ => None,
    });
    let threads = flags.has(&["-pthread"]).then(|| "pthread".to_owned());
    let names = given.map(|name| name.to_string_lossy().into_owned()).chain(listed).chain(threads);
    let switches_back = flags.linker.iter().any(|word| word == "-Bdynamic");
    LibrarySearch {
        folders: distinct(folders),
        patterns: platform
            .library_patterns(flags.has(&["-static", "--static", "-static-pie"]) && !switches_back),
        names: distinct(names.chain(linker.names.iter().cloned())),
    }
}
