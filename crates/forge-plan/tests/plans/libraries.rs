//! Links: their order, their kinds of library, and finding shared ones at run time.

use forge_base::ActionKind;

use crate::support::{Project, action, compile_words, line};

#[test]
fn shared_libraries_are_found_after_the_build_folder_moves() {
    let project = Project::new(
        r#"
        [lib.inner]
        sources = ["inner.c"]
        [lib.low]
        kind = "shared"
        version = "1.2.3"
        soversion = 1
        sources = ["low.c"]
        deps = ["inner"]
        [lib.high]
        kind = "shared"
        sources = ["high.c"]
        deps = ["low"]
        [bin.app]
        sources = ["main.c"]
        deps = ["high"]
        -- inner.c
        int counter = 4; int inner(void) { return ++counter; }
        -- low.c
        int inner(void); int low(void) { return inner(); }
        -- high.c
        int low(void); int high(void) { return low(); }
        -- main.c
        int high(void); int main(void) { return high(); }"#,
    );
    let plan = project.build();
    let inputs = &action(&plan, ActionKind::Link, "app").inputs;
    let interfaces: Vec<String> = inputs
        .iter()
        .filter(|input| input.interface)
        .map(|input| input.path.to_string())
        .collect();
    assert_eq!(
        interfaces,
        [
            "build/debug/lib/libhigh.so",
            "build/debug/lib/liblow.so.1.2.3"
        ]
    );
    assert_eq!(
        (
            compile_words(&plan, "inner", "-fPIC"),
            compile_words(&plan, "app", "-fPIC")
        ),
        ("-fPIC".into(), String::new())
    );
    assert_eq!(
        project.sh("mv build ../moved; ../moved/debug/bin/app; echo $?"),
        "5"
    );
}

#[test]
fn prebuilt_libraries_are_found_with_or_without_a_soname() {
    let project = Project::new(
        r#"
        [lib.named]
        prebuilt = "third/libnamed.so"
        [lib.bare]
        prebuilt = "third/bare.so"
        [lib.middle]
        kind = "shared"
        sources = ["middle.c"]
        deps = ["bare"]
        [bin.app]
        sources = ["main.c"]
        deps = ["named", "middle"]
        libs = ["third/libcxx.a"]
        -- third/a.c
        int a(void) { return 1; }
        -- third/b.c
        int b(void) { return 2; }
        -- third/c.cpp
        extern "C" int c() { return *new int(4); }
        -- middle.c
        int b(void); int middle(void) { return b(); }
        -- main.c
        int a(void), middle(void), c(void); int main(void) { return a() + middle() + c(); }"#,
    );
    project.sh("cd third && cc -shared -fPIC -Wl,-soname,libnamed.so.3 a.c -o libnamed.so && cc -shared -fPIC b.c -o bare.so");
    project.sh("cd third && c++ -c c.cpp && ar rc libcxx.a c.o");
    assert_eq!(project.status(), "7");
    assert_eq!(
        project.sh("mv build ../moved; rm -r third; cd /; $OLDPWD/../moved/debug/bin/app; echo $?"),
        "7"
    );
}

#[test]
fn an_installed_library_is_found_in_its_search_folder() {
    let project = Project::new(
        r#"
        [dependencies]
        course = { library = "Course", header = "course.h", search = ["../opt"] }
        maths = { library = "m", header = "math.h" }
        absent = { library = "no-such-library", optional = true }
        [bin.app]
        sources = ["main.c"]
        deps = ["course", "maths", "absent", "threads"]
        when."!absent && maths".defines = ["MORE=10"]
        -- ../opt/include/course.h
        int course(void);
        -- ../opt/lib/c.c
        int course(void) { return 3; }
        -- main.c
        #include <course.h>
        int main(void) { return course() + MORE; }"#,
    );
    project.sh("cd ../opt/lib && cc -shared -fPIC c.c -o libCourse.so");
    assert_eq!(project.status(), "13");
}

#[test]
fn objects_go_in_once_and_make_a_library_of_their_own() {
    let mut project = Project::new(
        r#"
        [lib.base]
        kind = "object"
        sources = ["base.c"]
        [lib.parts]
        kind = "object"
        sources = ["parts.c"]
        deps = ["base"]
        [lib.whole]
        deps = ["parts", "base"]
        [bin.app]
        sources = ["main.c"]
        deps = ["whole"]
        -- base.c
        int n = 6;
        -- parts.c
        extern int n; int parts(void) { return n; }
        -- main.c
        int parts(void); int main(void) { return parts(); }"#,
    );
    assert_eq!(project.status(), "6");
    project
        .request
        .options
        .push(("default-library".into(), "shared".into()));
    assert_eq!(project.status(), "6");
    assert!(project.path("build/debug/lib/libwhole.so").exists());
}

#[test]
fn link_settings_arrive_once_and_in_order() {
    let plan = Project::new(
        r#"
        [defaults]
        link-flags = ["-Wl,-z,now"]
        [lib.a]
        sources = ["x.c"]
        deps = ["b"]
        libs = ["m"]
        [lib.b]
        sources = ["x.c"]
        flags = ["--coverage"]
        deps = ["a", "c"]
        libs = ["m"]
        [lib.c]
        sources = ["x.c"]
        [bin.app]
        sources = ["x.c"]
        deps = ["c", "a"]
        -- x.c"#,
    )
    .plan();
    let link = line(action(&plan, ActionKind::Link, "app")).replace("build/debug/lib/", "");
    assert!(
        link.contains("-Wl,--start-group liba.a libb.a -Wl,--end-group libc.a -lm -o"),
        "{link}"
    );
    assert_eq!(
        (
            link.matches("-z,now").count(),
            link.matches("--coverage").count()
        ),
        (1, 1),
        "{link}"
    );
}

#[test]
fn a_target_never_depends_on_itself_through_defaults() {
    let project = Project::new(
        r#"
        [defaults]
        deps = ["table", "common"]
        [lib.common]
        kind = "shared"
        sources = ["common.c"]
        [bin.tool]
        sources = ["tool.c"]
        [generate.table]
        command = ["${tool:tool}"]
        stdout = "table.h"
        [bin.app]
        sources = ["main.c"]
        -- common.c
        int common = 1;
        -- tool.c
        int puts(const char *); int main(void) { puts("enum { N = 8 };"); }
        -- main.c
        #include "table.h"
        extern int common; int main(void) { return N + common; }"#,
    );
    assert_eq!(project.status(), "9");
}
