//! An installed tree is whole, and works once the checkout is gone.

use forge_tests::{Project, can_build, prints};

/// Installs, deletes the checkout's contents, and moves the tree to `../tree`.
pub(super) fn install_and_leave(project: &Project) {
    project.sh("$FORGE install --prefix ../prefix; mv ../prefix ../tree; rm -rf ./*");
}

/// `third/libvendor.so` gives 10, has the soname `libvendor.so.2`, and loads `libinner.so` from beside it.
pub(super) fn add_vendored(project: &Project) {
    project.sh("mkdir third; cd third
        echo 'int inner(void) { return 10; }' | cc -shared -fPIC -xc - -o libinner.so
        echo 'int inner(void); int vendor(void) { return inner(); }' |
            cc -shared -fPIC -xc - -o libvendor.so.2.1 -L. -linner -Wl,-soname,libvendor.so.2
        ln -s libvendor.so.2.1 libvendor.so.2; ln -s libvendor.so.2 libvendor.so");
}

#[test]
fn a_vendored_library_comes_along_however_it_is_named() {
    let by_name = "link-dirs = 'third'\nlibs = 'vendor'";
    let cases = [
        (
            "libs = 'third/libvendor.so'\nlink-flags = '-Wl,-Map=${file:app}.map'".to_owned(),
            "lib",
        ),
        (
            "deps = 'vendor'\n[lib.vendor]\nprebuilt = 'third/libvendor.so'".to_owned(),
            "lib",
        ),
        (by_name.to_owned(), "lib"),
        (
            format!("{by_name}\ninstall-files = {{ 'lib/app' = 'third' }}"),
            "lib/app",
        ),
    ];
    for (settings, folder) in cases {
        let project = Project::new(&format!(
            "--- forge.toml\n[bin.app]\nsources = 'main.c'\n{settings}"
        ));
        project.put("main.c", &prints("vendor()", "int vendor(void);"));
        add_vendored(&project);
        install_and_leave(&project);
        assert_eq!(project.sh("../tree/bin/app"), "10", "{settings}");
        assert_eq!(
            project.sh("cd ../tree; find * -name libvendor.so.2"),
            format!("{folder}/libvendor.so.2")
        );
        assert!(
            !project.sh("readelf -d ../tree/bin/app").contains("project"),
            "{settings}"
        );
    }
}

#[test]
fn a_program_or_module_works_wherever_it_is_put() {
    let project = Project::new(
        "--- forge.toml
[lib.core]\nkind = 'shared'\nversion = '1.2'\nsoversion = 1\nsources = 'core.c'\ndefault = false
[lib.own]\nkind = 'shared'\nversion = '3.4'\nsoversion = 3\nsources = 'own.c'\ninstall = false
[lib.plugin]\nkind = 'module'\nsources = 'plugin.c'\ndeps = 'core'\ninstall = false
[bin.helper]\nsources = 'helper.c'\ndeps = ['core', 'own']\nruntime-files = 'notes.txt'\ninstall = false
[bin.app]\nsources = 'main.c'\nlibs = 'dl'\nruntime-files = '${file:plugin}'
[bin.app.install-files]
'libexec/app/v1' = '${file:helper}'\n'lib/app/plugins' = '${file:plugin}'\n'lib/app' = '${file:own}'
--- notes.txt
--- core.c\nint core(void) { return 5; }
--- own.c\nint own(void) { return 20; }
--- plugin.c\nint core(void); int entry(void) { return core(); }
--- main.c\n#include <dlfcn.h>\nint main(int n, char **v) { return !dlopen(v[1], RTLD_NOW); }",
    );
    project.put(
        "helper.c",
        &prints("core() + own()", "int core(void), own(void);"),
    );
    install_and_leave(&project);
    assert_eq!(
        project.sh("cd ../tree/libexec/app/v1; ./helper; ls"),
        "25\nhelper\nnotes.txt"
    );
    project.sh("cd ../tree; bin/app bin/plugin.so; bin/app lib/app/plugins/plugin.so");
}

#[test]
fn a_windows_program_gets_its_dlls_beside_it() {
    if !can_build("x86_64-w64-mingw32-gcc") {
        return;
    }
    let mut project = Project::new(
        "--- forge.toml\n[lib.core]\nkind = 'shared'\nsources = 'core.c'
[bin.app]\nsources = 'main.c'\ndeps = 'core'\ninstall-files = { libexec = '${file:app}' }
--- core.c\nint core;\n--- main.c\nint main(void) { return 0; }",
    );
    install_and_leave(project.env("CC", "x86_64-w64-mingw32-gcc"));
    assert_eq!(
        project.sh("cd ../tree; echo bin/* libexec/*"),
        "bin/app.exe bin/libcore.dll libexec/app.exe libexec/libcore.dll"
    );
}

#[test]
fn an_installed_folder_is_the_whole_folder() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\nruntime-files = 'spool'
install-files = { 'share/app' = 'data[1]', 'share/app/filled' = 'main.c', 'var/app' = 'spool' }
--- main.c\nint main(void) { return 0; }
--- data[1]/.hidden/.rc\n--- data[1]/[id]/{a,b}*.txt\n--- elsewhere.txt\nkept",
    );
    project.sh(
        "mkdir spool; cd 'data[1]'; mkdir empty filled; ln -s .hidden inner; ln -s ../other/theme dangling
        ln -s ../elsewhere.txt outer; ln -s /usr/include system",
    );
    install_and_leave(&project);
    let expected = [
        "./.hidden d",
        "./.hidden/.rc f",
        "./[id] d",
        "./[id]/{a,b}*.txt f",
        "./dangling l",
        "./empty d",
        "./filled d",
        "./filled/main.c f",
        "./inner l",
        "./outer f",
        "./system l",
    ];
    assert_eq!(
        project.sh("cd ../tree/share/app; find . -mindepth 1 -printf '%p %y\\n' | sort"),
        expected.join("\n")
    );
    assert_eq!(
        project.sh("cd ../tree; cat share/app/outer; ls -d var/app bin/spool"),
        "kept\nbin/spool\nvar/app"
    );
}

#[test]
fn a_file_cannot_be_installed_where_a_folder_must_be() {
    let project = Project::new(
        "--- forge.toml\n[bin.app]\nsources = 'main.c'\ninstall-files = { 'bin/app' = 'main.c' }\n--- main.c\nint main(void) {}",
    );
    project
        .forge("install --prefix ../prefix")
        .exits(2)
        .says("both as a file and as the folder");
}

#[test]
fn a_vendored_library_in_the_link_flags_comes_along() {
    let cases = [
        (
            "vendor",
            "'-L${dir}/third', '-lvendor', '-Wl,-rpath,${dir}/third'",
        ),
        (
            "vendor",
            "'-Wl,-L,${dir}/third,-lvendor,-rpath=${dir}/third'",
        ),
        (
            "vendor",
            "'${dir}/third/libvendor.so', '-Xlinker', '-rpath', '-Xlinker', '${dir}/third'",
        ),
        ("inner", "'${dir}/third/libinner.so'"),
        ("inner", "'-L', 'third', '-l', 'inner'"),
    ];
    for (function, flags) in cases {
        let project = Project::new(&format!(
            "--- forge.toml\n[bin.app]\nsources = 'main.c'\nlink-flags = [{flags}]"
        ));
        project.put(
            "main.c",
            &prints(&format!("{function}()"), &format!("int {function}(void);")),
        );
        add_vendored(&project);
        install_and_leave(&project);
        assert_eq!(project.sh("../tree/bin/app"), "10", "{flags}");
        assert!(
            !project.sh("readelf -d ../tree/bin/app").contains("third"),
            "{flags}"
        );
    }
}
