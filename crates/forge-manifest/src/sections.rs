//! Every table of the format and its keys. The reader, its hints, the JSON Schema and the reference
//! page all work from this one description.

use crate::key::Shape::{Bool, Choice, Condition, List, Map, One, Scalar, Seconds, Table, Tables};
use crate::key::Shape::{Version, When};
use crate::key::StringRole::{Argument, Define, Flag, Library, Literal, Path, Prose, Target};
use crate::key::{Field, Group, Key, Section};

macro_rules! fields {
    ($($key:ident: $shape:expr, $doc:literal;)*) => {
        &[$(Field { key: Key::$key, shape: $shape, doc: $doc },)*]
    };
}

macro_rules! groups {
    ($($name:ident $title:literal { $($fields:tt)* })*) => {
        $(static $name: Group = Group { title: $title, fields: fields!($($fields)*) };)*
        pub(crate) static GROUPS: &[&Group] = &[$(&$name),*];
    };
}

macro_rules! sections {
    ($($name:ident $id:literal $title:literal $doc:literal [$($group:ident),*] { $($fields:tt)* })*) => {
        $(pub(crate) static $name: Section =
            Section { id: $id, title: $title, doc: $doc, own: fields!($($fields)*), shared: &[$(&$group),*] };)*
        pub(crate) static SECTIONS: &[&Section] = &[$(&$name),*];
    };
}

groups! {
    EVERY "Keys of every target" {
        Enabled: Condition, "The target exists only while this condition holds.";
        Default: Bool, "Whether a plain `forge build` builds it. True for a project's own programs and libraries.";
        Toolchain: One(Literal), "Pins the target, with the libraries it uses, to a toolchain. `host` is the native one.";
        ExtraFiles: List(Path), "Notes and the like: shown by `forge describe`, never compiled.";
        When: When, "`when.CONDITION` holds keys that apply only while the condition is true.";
    }
    COMPILED "Keys of compiled targets" {
        Sources: List(Path), "C, C++, C++ module and assembly files, or globs. Headers may be listed and are not compiled. Also nasm sources (`.asm`, `.nasm`), Windows resource scripts (`.rc`), `.def` files, Qt's `.ui` and `.qrc`, and objects, which a glob takes only if it spells out their extension.";
        Exclude: List(Path), "Files, folders or globs to leave out of the sources.";
        SourceLists: List(Path), "Text files with one source a line, relative to the list or else to the manifest. They may be generated.";
        Files: Tables(&FILES), "`files.\"GLOB\"` holds settings for the matching sources alone.";
        OutputName: One(Argument), "The file's name, without `lib` or an extension. The default is the target's name.";
        Defaults: Bool, "`false` opts out of `[defaults]`.";
        Pic: Bool, "Forces position-independent code on or off.";
        RuntimeFiles: List(Path), "Files, folders or `${file:T}` to copy beside the program. A library's go beside its users.";
        Pch: One(Path), "A header to precompile and include first in each source, or `auto`: the system headers that most sources include. `none` turns off a default.";
        Unity: Bool, "Compiles the sources in batches of about eight.";
        Automoc: Bool, "Runs Qt's moc where `Q_OBJECT` or the like asks for it, uic for forms, and rcc for each `.qrc` in `sources`.";
        Install: Bool, "Whether `forge install` takes it. True for the programs and libraries that a plain build of the top project makes.";
        Headers: List(Path), "Its public headers, installed by their path below the public include folder that holds them.";
        InstallFiles: Map(&List(Path)), "More files to install, by folder below the prefix: `{ \"share/schemas\" = [\"schemas/*.proto\"] }`.";
    }
    OFFERS "Keys for a target's users" {
        Public: Table(&PUBLIC), "Settings for the target and whatever uses it.";
        Interface: Table(&INTERFACE), "Settings for the target's users alone.";
    }
    FLAGS "Flags" {
        Defines: List(Define), "Macros, as `NAME` or `NAME=value`. A path in one is absolute.";
        Flags: List(Flag), "Compiler flags for every language, one argument each. The link repeats those that it needs, such as `-fsanitize`, `-flto`, `-pthread`, `-static` and `-m32`.";
        CFlags: List(Flag), "Compiler flags for C.";
        CxxFlags: List(Flag), "Compiler flags for C++.";
        AsmFlags: List(Flag), "Compiler flags for assembly.";
        NasmFlags: List(Flag), "Flags for nasm. Of `flags` it gets only `-D` and `-U`.";
        RcFlags: List(Flag), "Flags for windres. Of `flags` it gets only `-D` and `-U`.";
        LinkFlags: List(Flag), "Flags for the link. Of a static library's, the libraries, run-time flags and options such as `--wrap` reach its users; the rest stay with it.";
    }
    SETTINGS "Settings" {
        IncludeDirs: List(Path), "Folders searched for headers. `src/**` is src and every folder below.";
        SystemIncludeDirs: List(Path), "Folders searched for headers whose warnings are not shown.";
        IncludeAliases: Map(&One(Path)), "`{ foo = \"vendor/foo-1.5*\" }` makes `#include \"foo/x.h\"` work.";
        LinkDirs: List(Path), "Folders searched for `libs`.";
        Libs: List(Library), "Libraries from outside the project: a name such as `m`, or a path. They are linked in the order written.";
        CStd: Version, "The C standard, such as `c11` or `gnu17`. A dependency's public one raises it.";
        CxxStd: Version, "The C++ standard, such as `c++17` or `gnu++20`. A dependency's public one raises it.";
    }
    USES "Dependencies and properties" {
        Deps: List(Target), "Targets, aliases, dependencies or `dependency:target` that this one uses.";
        Properties: Map(&List(Argument)), "Named lists of your own, which `${property.K}` gathers from a target and its deps.";
    }
    RUNS "Keys of tasks and tests" {
        Command: List(Argument), "The program and its arguments. No shell sees them.";
        Args: List(Argument), "Further arguments.";
        Env: Map(&Scalar(Argument)), "Environment variables to set.";
        Cwd: One(Path), "The folder to run in. The default is the manifest's.";
    }
    PERSONAL "Ways to build" {
        Toolchain: Tables(&TOOLCHAIN), "Compilers, chosen with `--toolchain` or by a target.";
        Preset: Tables(&PRESET), "Bundles of choices, chosen with `--preset`.";
        DefaultPreset: One(Literal), "The preset to use when `--preset` is not given. That of forge.local.toml wins.";
    }
    CONTENT "Targets and their defaults" {
        Defaults: Table(&DEFAULTS), "Private settings for the compiled targets of this manifest and of the subdirs below.";
        Bin: Tables(&BIN), "Programs.";
        Lib: Tables(&LIB), "Libraries.";
        Test: Tables(&TEST), "Tests.";
        Generate: Tables(&GENERATE), "Generated files.";
        Task: Tables(&TASK), "Commands that run whenever they are asked for.";
        Alias: Map(&One(Target)), "Other names for targets: `other-name = \"target\"`.";
        Options: Tables(&OPTION), "Choices that `-D NAME=VALUE` sets. They belong to the whole project.";
        Checks: Tables(&CHECK), "Questions for the compiler. They belong to the whole project.";
        Dependencies: Tables(&DEPENDENCY), "Other projects and installed libraries. They belong to the whole project.";
        Override: Tables(&OVERRIDE), "Changes to a dependency's targets.";
    }
}

const LANGUAGES: &[&str] = &["c", "c++", "cxx", "asm", "asm-cpp", "nasm", "rc"];

sections! {
    ROOT "root" "forge.toml" "The manifest at a project's root." [CONTENT, PERSONAL] {
        Project: Table(&PROJECT), "The project's name and layout.";
        Profile: Tables(&PROFILE), "Sets of flags, chosen with `--profile`.";
    }
    SUBDIR "subdir" "A subdir's forge.toml" "A manifest that adds targets to the project above it." [CONTENT] {
        Subdirs: List(Path), "Folders, or globs of folders, whose forge.toml adds more targets.";
    }
    LOCAL "local" "forge.local.toml" "One person's settings, beside the root manifest." [PERSONAL] {
        Cache: Table(&CACHE), "The result cache.";
        Remote: Table(&REMOTE), "The remote cache and remote execution.";
    }
    PROJECT "project" "[project]" "Marks the root of a project." [] {
        Name: One(Literal), "The project's name.";
        Version: Version, "Its version, for `${project.version}`.";
        Description: One(Prose), "What it is.";
        Edition: Version, "The edition of this format: 1, the default.";
        BuildDir: One(Path), "Where outputs go. The default is `build`.";
        DefaultPreset: One(Literal), "The preset to use when `--preset` is not given. It may also stand before the first table.";
        Subdirs: List(Path), "Folders, or globs of folders, whose forge.toml adds targets to this project.";
    }
    DEFAULTS "defaults" "[defaults]" "Private settings for every compiled target at or below this manifest." [SETTINGS, FLAGS, USES] {
        Pic: Bool, "Forces position-independent code on or off.";
        When: When, "`when.CONDITION` holds keys that apply only while the condition is true.";
        Pch: One(Path), "A header to precompile and include first in each source, or `auto`: the system headers that most sources include. `none` turns off a default.";
        Unity: Bool, "Compiles the sources in batches of about eight.";
        Automoc: Bool, "Runs Qt's moc where `Q_OBJECT` or the like asks for it, uic for forms, and rcc for each `.qrc` in `sources`.";
    }
    BIN "bin" "[bin.NAME]" "A program, built as `bin/NAME`." [COMPILED, SETTINGS, FLAGS, USES, OFFERS, EVERY] {
        Prebuilt: One(Path), "A program made elsewhere.";
        OnePerSource: Bool, "Makes a program of each source: `NAME.STEM`, or just `STEM` where that name is free, built as `bin/STEM`. `NAME` stands for them all.";
    }
    LIB "lib" "[lib.NAME]" "A library, built in `lib/`." [COMPILED, SETTINGS, FLAGS, USES, OFFERS, EVERY] {
        Kind: Choice(&["static", "shared", "module", "object", "interface"]),
            "The default is `interface` with nothing to compile, and otherwise the option `default-library`.";
        Prebuilt: One(Path), "A library made elsewhere. Its kind is read from the file.";
        Version: Version, "A shared library's full version, which ends its file name.";
        Soversion: Version, "The version in a shared library's soname. The default is `version`.";
        WholeArchive: Bool, "Its users link all of it, even what they do not refer to, such as code that registers itself.";
    }
    TEST "test" "[test.NAME]" "A program, or just a `command`, that `forge test` runs." [RUNS, COMPILED, SETTINGS, FLAGS, USES, EVERY] {
        OnePerSource: Bool, "Makes a test of each source, named `NAME.STEM`.";
        Timeout: Seconds, "Seconds after which the test is stopped, and fails.";
        Labels: List(Literal), "Names for `forge test --label`.";
        Data: List(Path), "Files, folders or globs that it reads, for `forge test --changed`.";
        ShouldFail: Bool, "It passes if it fails.";
        Serial: Bool, "No other test runs beside it.";
        Locks: List(Literal), "Names of your own. No two tests with the same lock run at once.";
        Skip: Bool, "It is built and listed, but counts as skipped without being run.";
        SkipStatus: Version, "The exit status with which it counts as skipped. The default is 77.";
        PassOutput: List(Literal), "Regular expressions. It passes if one matches its output, whatever its exit status.";
        FailOutput: List(Literal), "Regular expressions. It fails if one matches its output.";
        SkipOutput: List(Literal), "Regular expressions. It counts as skipped if one matches its output.";
        RequiredFiles: List(Path), "It fails without being run if one of these files is missing.";
        UnsetEnv: List(Literal), "Environment variables that it does not inherit.";
        After: List(Literal), "Tests that end before it starts, if they run at all.";
        Setup: List(Literal), "Tests that run first whenever it does, and that must pass.";
        Cleanup: List(Literal), "Tests that run after it whenever it does.";
        Trace: Bool, "`false` runs it without tracing, as a test that uses `sudo` needs. Only its `data` then counts for `--changed`.";
    }
    GENERATE "generate" "[generate.NAME]" "Files made in `gen/NAME/` by one of `command`, `template` and `copy`. That folder is on its users' include path." [USES, OFFERS, EVERY] {
        Command: List(Argument), "The program and its arguments. It runs in the manifest's folder, and writes to `${out}`.";
        ForEach: List(Path), "Files, folders or globs. The command runs once for each file, as `${input}`. Each run has a `${out}` of its own, and their files are gathered in the generator's folder.";
        Cwd: One(Path), "The folder to run in, such as `${out}`. Variables such as `${dir}` still lead to their folders; other relative arguments start here.";
        Inputs: List(Path), "Files, folders or globs that count as inputs and fill `${inputs}`. What a traced command reads counts anyway, and so do arguments that name a file.";
        Outputs: List(Path), "Files that the command must leave in `${out}`.";
        Stdout: One(Path), "The file in `${out}` that takes the command's standard output.";
        Depfile: One(Path), "The file in `${out}` where the command lists what it read, in Make's syntax.";
        Env: Map(&Scalar(Argument)), "Environment variables for the command.";
        Trace: Bool, "`false` runs the command without tracing, as one that uses `sudo` needs. Only what it declares then counts as an input.";
        Template: One(Path), "A file with `@VAR@`, `${VAR}`, `#cmakedefine`, `#cmakedefine01` or `#mesondefine`.";
        Format: Choice(&["cmake", "autoconf"]), "`autoconf` fills in each `#undef NAME` and `@VAR@`, and leaves the rest alone. The default is `cmake`.";
        Values: Map(&Scalar(Argument)), "The template's variables, besides the options and checks.";
        Output: One(Path), "The template's result, in `${out}`. The default is its file name less `.in`.";
        AtOnly: Bool, "Leaves `${VAR}` in the template alone.";
        Copy: List(Path), "Files or globs to copy, keeping the folders below the first wildcard.";
        Refresh: Choice(&["on-change", "always", "on-link"]),
            "When it runs: after a change to its inputs, at every build, or when a program that lists its sources is linked.";
    }
    TASK "task" "[task.NAME]" "A command that `forge run NAME` starts, after building its `deps` and running the tasks among them." [RUNS, USES, EVERY] {}
    PUBLIC "public" "public" "Settings for a target and whatever uses it." [SETTINGS, FLAGS, USES] {}
    INTERFACE "interface" "interface" "Settings for a target's users alone." [SETTINGS, FLAGS, USES] {
        Sources: List(Path), "Sources that each direct user compiles.";
    }
    FILES "files" "files.\"GLOB\"" "Settings for the sources that match." [] {
        Flags: List(Flag), "Compiler flags, which come after all others.";
        Defines: List(Define), "Macros, as `NAME` or `NAME=value`.";
        Language: Choice(LANGUAGES), "The language, whatever the extension says.";
        Unity: Bool, "`false` keeps these sources out of unity batches.";
        Pch: Bool, "`false` compiles these sources without the precompiled header.";
        Automoc: Bool, "`false` keeps moc away from these sources and headers.";
    }
    OPTION "option" "[options.NAME]" "A choice. `NAME = value` is short for its `default`. `default-library` is built in." [] {
        Default: Scalar(Literal), "The value unless one is given. A boolean option takes only true and false.";
        Values: List(Literal), "The values allowed.";
        Help: One(Prose), "What it is for.";
    }
    CHECK "check" "[checks.NAME]" "One question, asked of each toolchain that needs the answer. Nothing that it compiles is run." [] {
        Header: One(Literal), "Can this header be included?";
        Symbol: One(Literal), "Do `headers` declare this function, variable or macro, and does it link?";
        Sizeof: One(Literal), "The size of this type, or 0 if there is none.";
        Flag: One(Flag), "Does the compiler take this flag?";
        Library: One(Library), "Can this library be linked? With `symbol`, does it have that symbol?";
        Compiles: One(Literal), "Does this code compile?";
        Links: One(Literal), "Does this code compile and link?";
        Headers: List(Literal), "Headers to include first.";
        Language: Choice(&["c", "c++", "cxx"]), "The default is C.";
        Defines: List(Define), "Macros to define.";
        Flags: List(Flag), "Compiler flags.";
        Libs: List(Library), "Libraries to link.";
    }
    PROFILE "profile" "[profile.NAME]" "`debug`, the default, is `-g`. `asan`, `tsan` and `coverage` inherit it, and add `-fsanitize=address,undefined -fno-omit-frame-pointer`, `-fsanitize=thread` and `--coverage`. `release` is `-O3 -DNDEBUG`. `relwithdebinfo` and `minsize` inherit it, and add `-O2 -g` and `-Os`. A table of one of those names adds to it." [FLAGS] {
        Inherits: One(Literal), "The profile whose flags come first.";
        Lto: Bool, "Optimises across sources at the link.";
        Linker: One(Argument), "The linker, such as `lld` or `mold`, or `auto` for the fastest that works. It replaces the toolchain's.";
    }
    TOOLCHAIN "toolchain" "[toolchain.NAME]" "A compiler and its tools. With none named, `CC`, `CXX` and `AR` are honoured. `gcc` and `clang`, also with a version as in `clang-19`, need no table." [FLAGS] {
        Cc: List(Argument), "The C compiler, with any leading arguments.";
        Cxx: List(Argument), "The C++ compiler. The default is the one that goes with `cc`.";
        Ar: One(Argument), "The archiver. The default is the one that goes with `cc`.";
        Linker: One(Argument), "The linker, such as `lld` or `mold`, or `auto` for the fastest that works.";
        Nasm: List(Argument), "The assembler for nasm sources. The default is `NASM`, or else `nasm`.";
        Windres: List(Argument), "The compiler for resource scripts. The default is `WINDRES`, or else the one that goes with `cc`.";
        Sysroot: One(Path), "The root of the target system's headers and libraries.";
        Launcher: List(Argument), "A command to put before each compile, such as `distcc`.";
        Trace: Bool, "`false` runs its wrappers and plugins without tracing, as one that uses `sudo` needs.";
        Runner: List(Argument), "A command that runs the programs it builds, such as `qemu-aarch64`.";
    }
    PRESET "preset" "[preset.NAME]" "Choices under one name. The command line's own win." [] {
        Profile: One(Literal), "A profile.";
        Toolchain: One(Literal), "A toolchain.";
        Options: Map(&Scalar(Literal)), "Values for options. A dependency's is `\"dep:option\"`.";
    }
    DEPENDENCY "dependency" "[dependencies.NAME]" "One of `path`, `git`, `url`, `pkg-config`, `cmake-package` and `library`. The top project's entry for a name wins. `threads` is built in." [] {
        Path: One(Path), "The folder of another project, described by forge.toml, CMakeLists.txt or meson.build.";
        Git: One(Argument), "A git repository. Its commit is pinned in forge.lock.";
        Branch: One(Argument), "The branch of `git`. The default is the repository's own.";
        Tag: One(Argument), "The tag of `git`.";
        Rev: One(Literal), "The commit of `git`.";
        Url: One(Argument), "A zip or tar archive of sources.";
        Sha256: One(Literal), "The SHA-256 digest of that archive.";
        Subdir: One(Path), "The folder inside the sources that holds their forge.toml, CMakeLists.txt or meson.build.";
        Build: Choice(&["forge", "cmake", "meson"]), "Which description to use where there are several. The default is the first of these.";
        Options: Map(&Scalar(Argument)), "Values for that project's options, or for CMake's cache variables.";
        PkgConfig: One(Literal), "pkg-config modules, each with any version: `zlib >= 1.2`.";
        Static: Bool, "Links the archives of `pkg-config`, with all that they need.";
        CmakePackage: One(Literal), "A package for CMake's `find_package`, with any version: `Qt5 5.15`.";
        Components: List(Literal), "The components of `cmake-package` to look for.";
        Library: One(Library), "An installed library's name, without `lib` or an extension.";
        Header: One(Literal), "A header of that library, whose folder goes on the include path.";
        Search: List(Path), "Folders to look in first, with their `lib` and `include`.";
        Optional: Bool, "It may be missing. Its name is then false in conditions, and adds nothing in `deps`.";
        System: Bool, "Its headers are system headers to its users, so warnings in them are not shown. The default is true for what is installed, and false for a project.";
    }
    OVERRIDE "override" "[override.\"DEP:TARGET\"]" "Any key of that target. Lists are appended and single values replaced. Paths and names are this manifest's." [] {}
    CACHE "cache" "[cache]" "The result cache, in forge.local.toml." [] {
        Dir: One(Path), "Its folder.";
        Size: Version, "Its size limit, such as `10GB`.";
    }
    REMOTE "remote" "[remote]" "The remote cache and remote execution, in forge.local.toml." [] {
        Cache: One(Prose), "The cache's URL or folder. The default is `exec`, and `none` turns it off.";
        ReadOnly: Bool, "Takes results from the cache, and stores none there.";
        Exec: One(Prose), "The URL of an execution service.";
        Jobs: Version, "How many compiles are in flight there. The default is 32.";
        Instance: One(Prose), "The instance name of a gRPC server.";
        Platform: Map(&One(Prose)), "The platform properties that a worker must have.";
        Token: One(Prose), "A bearer token.";
        Headers: Map(&One(Prose)), "Headers to send with each request.";
        Ca: One(Prose), "A PEM file of authorities, or of the server's own certificate, to trust beside the system's.";
        ClientCert: One(Prose), "The PEM file of a certificate to show to a server that asks for one.";
        ClientKey: One(Prose), "The PEM file of its private key. The default is `client-cert`.";
        Timeout: Seconds, "How long a server may take to answer. The default is 10 seconds.";
    }
}

/// The tables of targets, whose keys an override may hold.
pub(crate) static TARGETS: [&Section; 5] = [&LIB, &TEST, &GENERATE, &BIN, &TASK];

impl Section {
    pub(crate) fn is(&self, other: &Self) -> bool {
        self.id == other.id
    }

    /// The sections whose fields this one takes.
    pub(crate) fn sources(&'static self) -> Vec<&'static Self> {
        if self.is(&OVERRIDE) {
            TARGETS.to_vec()
        } else {
            vec![self]
        }
    }
}
