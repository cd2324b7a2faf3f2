//! Scans any bytes as a source, in a file system where every header has those same bytes.
#![no_main]

use std::sync::Arc;

use forge_base::{FilePath, IncludeSearch};
use forge_depscan::{
    CompilerRun, DepsCollector, FileIdentity, FileSystemView, Scan, TokenLayout, definitions, outline,
};

struct Mirror(Arc<Scan>);

impl FileSystemView for Mirror {
    fn has(&self, _: &FilePath, name: &FilePath) -> bool {
        name.as_bytes().len() % 2 == 1
    }

    fn identity(&self, path: &FilePath) -> Option<FileIdentity> {
        Some((0, path.as_bytes().len() as u64 % 3))
    }

    fn same_content(&self, _: &FilePath, _: &FilePath) -> bool {
        true
    }

    fn scan(&self, _: &FilePath) -> Option<Arc<Scan>> {
        Some(self.0.clone())
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    outline(data);
    definitions(data);
    TokenLayout::of(data);
    let (view, source) = (Mirror(Arc::new(Scan::of(data))), FilePath::from("main.c"));
    let search = IncludeSearch {
        angled: vec!["a".into(), "b".into()],
        ..Default::default()
    };
    for listed in [None, Some(std::slice::from_ref(&source))] {
        let mut collector = DepsCollector::new(&view);
        let preprocess = &|| Some(data.to_vec());
        collector.add_compile(&CompilerRun {
            search: &search,
            source: &source,
            listed,
            assembled: None,
            clock_is_fixed: false,
            preprocess,
        });
        assert!(collector.into_deps(&|_| false).read.contains(&source));
    }
});
