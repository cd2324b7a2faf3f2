//! Defines the keys of the manifest format, and the shapes that their values take.

macro_rules! keys {
    ($($key:ident $name:literal,)*) => {
        /// A key of any table. Which table takes which is in `sections`.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub enum Key { $($key,)* }

        impl Key {
            pub fn name(self) -> &'static str {
                match self { $(Self::$key => $name,)* }
            }

            pub fn from_name(name: &str) -> Option<Self> {
                match name { $($name => Some(Self::$key),)* _ => None }
            }
        }
    };
}

keys! {
    Alias "alias", Ar "ar", Args "args", AsmFlags "asm-flags", AtOnly "at-only", Bin "bin", Branch "branch",
    Build "build", BuildDir "build-dir", CFlags "c-flags", CStd "c-std", Cache "cache", Cc "cc",
    Checks "checks", CmakePackage "cmake-package", Command "command", Compiles "compiles",
    Components "components", Copy "copy", Cwd "cwd", Cxx "cxx", CxxFlags "cxx-flags", CxxStd "cxx-std",
    Data "data", Default "default", Defaults "defaults", Defines "defines", Dependencies "dependencies",
    Depfile "depfile", Deps "deps", Description "description", Dir "dir", Edition "edition",
    Enabled "enabled", Env "env", Exclude "exclude", ExtraFiles "extra-files", Files "files", Flag "flag",
    Flags "flags", Generate "generate", Git "git", Header "header", Headers "headers", Help "help",
    IncludeAliases "include-aliases", IncludeDirs "include-dirs", Inherits "inherits", Inputs "inputs",
    Install "install", InstallFiles "install-files", Interface "interface", Kind "kind", Labels "labels",
    Language "language", Launcher "launcher", Lib "lib", Library "library", Libs "libs",
    LinkDirs "link-dirs", LinkFlags "link-flags", Linker "linker", Links "links", Lto "lto", Name "name",
    Optional "optional", Options "options", Output "output", OutputName "output-name", Outputs "outputs",
    Override "override", Path "path", Pch "pch", Pic "pic", PkgConfig "pkg-config", Prebuilt "prebuilt",
    Preset "preset", Profile "profile", Project "project", Properties "properties", Public "public",
    Refresh "refresh", Rev "rev", Runner "runner", RuntimeFiles "runtime-files", Search "search",
    Serial "serial", Sha256 "sha256", ShouldFail "should-fail", Size "size", Sizeof "sizeof",
    SourceLists "source-lists", Sources "sources", Soversion "soversion", Static "static", Stdout "stdout", Subdir "subdir",
    Subdirs "subdirs", Symbol "symbol", Sysroot "sysroot", SystemIncludeDirs "system-include-dirs",
    Tag "tag", Task "task", Template "template", Test "test", Timeout "timeout", Toolchain "toolchain", Trace "trace",
    Unity "unity", Url "url", Values "values", Version "version", When "when",
    Ca "ca", Exec "exec", Instance "instance", Jobs "jobs", Platform "platform", ReadOnly "read-only",
    Remote "remote", Token "token", ClientCert "client-cert", ClientKey "client-key",
    After "after", Cleanup "cleanup", FailOutput "fail-output", Locks "locks", PassOutput "pass-output",
    RequiredFiles "required-files", Setup "setup", Skip "skip", SkipOutput "skip-output", SkipStatus "skip-status",
    UnsetEnv "unset-env",
    ForEach "for-each", Format "format",
    Nasm "nasm", NasmFlags "nasm-flags", RcFlags "rc-flags", Windres "windres", WholeArchive "whole-archive",
    Automoc "automoc", DefaultPreset "default-preset", OnePerSource "one-per-source", System "system",
}

impl Key {
    /// The keys whose values go on a compile's command line as they are, in their order there. A language with a key
    /// of its own adds it here.
    pub const COMPILE_FLAGS: [Self; 7] = [
        Self::Defines,
        Self::Flags,
        Self::CFlags,
        Self::CxxFlags,
        Self::AsmFlags,
        Self::NasmFlags,
        Self::RcFlags,
    ];

    /// The keys that choose a language's standard.
    pub const STANDARDS: [Self; 2] = [Self::CStd, Self::CxxStd];
}

impl std::fmt::Display for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.name())
    }
}

/// What a string is for, which decides the mistakes that it is checked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StringRole {
    /// Read by people only.
    Prose,
    /// Taken as it is written.
    Literal,
    /// Anything, with variables.
    Argument,
    Path,
    Flag,
    Define,
    Library,
    /// The name of a target or of a dependency.
    Target,
}

#[derive(Clone, Copy)]
pub(crate) enum Shape {
    Bool,
    Seconds,
    One(StringRole),
    /// A string, a whole number or a boolean.
    Scalar(StringRole),
    /// A string or a whole number.
    Version,
    Choice(&'static [&'static str]),
    Condition,
    List(StringRole),
    /// A table whose keys the user chooses.
    Map(&'static Shape),
    Table(&'static Section),
    /// Tables named by the user.
    Tables(&'static Section),
    /// Tables named by conditions, with the keys of the table that holds them.
    When,
}

pub(crate) struct Field {
    pub key: Key,
    pub shape: Shape,
    pub doc: &'static str,
}

/// Fields that several tables share, and that the reference lists once.
pub(crate) struct Group {
    pub title: &'static str,
    pub fields: &'static [Field],
}

/// One kind of table.
pub(crate) struct Section {
    /// Its name in the JSON Schema.
    pub id: &'static str,
    /// How it is written, such as `[bin.NAME]`.
    pub title: &'static str,
    pub doc: &'static str,
    pub own: &'static [Field],
    pub shared: &'static [&'static Group],
}

impl Section {
    pub(crate) fn fields(&self) -> impl Iterator<Item = &'static Field> {
        self.own
            .iter()
            .chain(self.shared.iter().flat_map(|group| group.fields))
    }

    pub(crate) fn field(&self, name: &str) -> Option<&'static Field> {
        self.fields().find(|field| field.key.name() == name)
    }
}
