//! The part of the walk that is not C sources: generators, folders, checks, installed packages and symlinks.

use fastrand::Rng;
use forge_tests::Project;

pub(super) const KINDS: [&str; 6] = [
    "generator",
    "folder",
    "check",
    "package",
    "symlink",
    "meanwhile",
];

/// Once a script has read its inputs, it waits for a lock that the test holds while it changes them. A trace does not show
/// locks, so the waiting never makes a generator run again.
const FILES: &str = r##"--- tools/meanwhile.sh
flock -s 9 9<../gates/$1
--- ../gates/pack
--- ../gates/pick
--- ../gates/notes
--- tools/pack.sh
{ find assets | sort; find -L assets -type f | sort | xargs cat; } 2>/dev/null | cksum | cut -d' ' -f1 >$1/.sum
mkdir $1/v1.2; cp $1/.sum $1/v1.2/.copy
sh tools/meanwhile.sh pack
--- tools/pick.sh
file=default.txt; if test -e local.txt; then file=local.txt; fi
echo "#define PICKED $(cat $file)" >$1/picked.h; echo "picked.h: $file local.txt" >$1/picked.d
sh tools/meanwhile.sh pick
--- tools/notes.sh
echo "#define NOTES $(cat notes/*.txt | cksum | cut -d' ' -f1)u"
sh tools/meanwhile.sh notes
--- default.txt
1
--- notes/keep.txt
1
--- assets/keep
1
--- config.h.in
#cmakedefine01 HAVE_OPTIONAL
#cmakedefine01 HAVE_EXTRA
--- optional/keep
--- vendor/one/vendor.h
#define VENDOR 1
--- vendor/two/vendor.h
#define VENDOR 2
--- extra.c
#include "config.h"
#include "notes.h"
#include "picked.h"
#include "sum.h"
#include <alias/vendor.h>
#ifndef PACKAGE
#define PACKAGE 9
#endif
#ifndef CMAKE_PACKAGE
#define CMAKE_PACKAGE 9
#endif
unsigned values[] = { HAVE_OPTIONAL, HAVE_EXTRA, NOTES, PICKED, SUM, VENDOR, PACKAGE, CMAKE_PACKAGE };
int main(void) { return 0; }
--- ../installed/lib/pkgconfig/top.pc
flavour=a
Name: top
Description: d
Version: 1
Requires: low-${flavour}
"##;

/// A path in `assets`, by a name that is hidden, looks like a glob, or is plain.
const ASSETS: [&str; 6] = [
    ".hidden",
    "a.txt",
    "[id].txt",
    "sub/.deep",
    "sub/b.d/c",
    ".dot/file",
];

pub(super) fn set_up(project: &mut Project) {
    project.write(FILES);
    project.sh("ln -s one vendor/current");
    let installed = project
        .root
        .with_file_name("installed")
        .display()
        .to_string();
    project
        .env("PKG_CONFIG_PATH", &format!("{installed}/lib/pkgconfig"))
        .env("CMAKE_PREFIX_PATH", &installed);
}

/// Only one manifest in eight asks CMake for a package, because each clean build then waits for it.
pub(super) fn manifest(rng: &mut Rng) -> String {
    let inputs = ["'assets', 'tools'", "'tools', 'assets/'"][rng.usize(..2)];
    let alias = ["vendor/current", "vendor/current", "vendor/two"][rng.usize(..3)];
    let runtime = [
        "runtime-files = 'assets'",
        "runtime-files = ['assets', '${out:copy}']",
        "",
    ][rng.usize(..3)];
    let (found, used) = match rng.u8(..8) {
        0 => (
            "Opt = { cmake-package = 'Opt', optional = true }",
            "when.Opt.deps = 'Opt'",
        ),
        _ => ("", ""),
    };
    format!(
        r##"[dependencies]
top = {{ pkg-config = "top", optional = true }}
{found}
[checks]
HAVE_OPTIONAL = {{ header = "optional.h", flags = "-Ioptional" }}
HAVE_EXTRA = {{ symbol = "extra", headers = "optional.h", flags = "-Ioptional" }}
[generate.config]
template = "config.h.in"
[generate.pack]
command = ["sh", "tools/pack.sh", "${{out}}"]
inputs = [{inputs}]
[generate.sum]
command = ["sh", "-c", "echo \"#define SUM $(cat $0)u\"", "${{inputs}}"]
inputs = "${{out:pack}}/v1.2"
stdout = "sum.h"
[generate.pick]
command = ["sh", "tools/pick.sh", "${{out}}"]
depfile = "picked.d"
[generate.notes]
command = ["sh", "tools/notes.sh"]
inputs = "notes/*.txt"
stdout = "notes.h"
[generate.copy]
copy = "assets"
default = true
[bin.extra]
sources = "extra.c"
deps = ["config", "sum", "pick", "notes"]
include-aliases = {{ alias = "{alias}" }}
when.top.deps = "top"
{used}
{runtime}
"##
    )
}

/// Makes one change of this kind. Few values are used, so that earlier states come round again.
pub(super) fn change(project: &Project, rng: &mut Rng, kind: &str) {
    let value = rng.u8(..3);
    let asset = format!("assets/{}", ASSETS[rng.usize(..ASSETS.len())]);
    let add_asset = format!("mkdir -p \"$(dirname '{asset}')\"; echo {value} >'{asset}'");
    let low = "../installed/lib/pkgconfig/low-a.pc";
    let config = "../installed/lib/cmake/Opt";
    let scripts = match kind {
        "generator" => vec![
            format!("echo {value} >local.txt"),
            format!("echo {value} >default.txt"),
            "rm -f local.txt".to_owned(),
            format!("echo {value} >notes/more.txt"),
            "rm -f notes/more.txt".to_owned(),
        ],
        "folder" => vec![
            add_asset.clone(),
            add_asset,
            format!("rm -f '{asset}'"),
            "mkdir -p assets/empty".to_owned(),
            "rm -rf assets/empty assets/sub".to_owned(),
            format!(
                "chmod {} assets/keep",
                ["644", "755", "600"][usize::from(value)]
            ),
        ],
        "check" => vec![
            "rm -f optional/optional.h".to_owned(),
            "echo >optional/optional.h".to_owned(),
            "echo 'static int extra;' >optional/optional.h".to_owned(),
            "echo 'extern int extra;' >optional/optional.h".to_owned(),
            "echo '#error no' >optional/optional.h".to_owned(),
        ],
        "package" => vec![
            format!(
                "printf 'Name: low\\nDescription: d\\nVersion: 1\\nCflags: -DPACKAGE={value}\\n' >{low}"
            ),
            format!("rm -f {low}"),
            format!(
                "mkdir -p {config}; printf 'add_library(Opt::Opt INTERFACE IMPORTED)\\n\
                 target_compile_definitions(Opt::Opt INTERFACE CMAKE_PACKAGE={value})\\n' >{config}/OptConfig.cmake"
            ),
            format!("rm -rf {config}"),
        ],
        "symlink" => vec![
            format!("ln -sfn {} vendor/current", ["one", "two"][rng.usize(..2)]),
            format!("echo '#define VENDOR {value}' >vendor/current/vendor.h"),
            format!(
                "ln -sfn {} assets/link",
                ["keep", "a.txt", "sub", "nowhere", "../vendor/one"][rng.usize(..5)]
            ),
            "rm -f assets/link".to_owned(),
        ],
        _ => vec![
            meanwhile("pick", &format!("echo {value} >local.txt"), "rm local.txt"),
            meanwhile(
                "pick",
                &format!("rm -f local.txt; echo {value} >default.txt"),
                "echo 2 >local.txt",
            ),
            meanwhile("pack", &add_asset, &format!("rm '{asset}'")),
            meanwhile(
                "notes",
                &format!("echo {value} >notes/more.txt"),
                "rm notes/more.txt",
            ),
        ],
    };
    project.sh(&scripts[rng.usize(..scripts.len())]);
}

/// A script that does `before`, and then `during` while the generator waits. If the generator's result comes from the
/// cache, `during` is not done at all. The generator must not do it itself, because the trace would show that.
fn meanwhile(generator: &str, before: &str, during: &str) -> String {
    format!(
        r#"exec 9<../gates/{generator}; flock 9
is_waiting() {{ grep -q -e "-> FLOCK.*:$(stat -c %i ../gates/{generator}) " /proc/locks; }}
{before}
{{ $FORGE build -q || true; : >../ended; }} 9<&- &
until is_waiting || test -e ../ended; do sleep 0.01; done
if is_waiting; then {during} || true; fi
flock -u 9; wait; rm ../ended"#
    )
}
