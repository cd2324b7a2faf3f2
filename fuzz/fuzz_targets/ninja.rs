//! Parses any bytes as a Ninja file and as the files that it includes, then expands each command of a file that parses.
#![no_main]

use forge_base::FilePath;
use forge_ninja::{NinjaFile, tools};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    // The bytes after the first NUL are the text of every included file.
    let mut texts = data.splitn(2, |&byte| byte == 0);
    let (top, included) = (texts.next().unwrap_or_default(), texts.next().unwrap_or_default());
    let own = FilePath::from("build.ninja");
    let read = |path: &FilePath| Ok(if *path == own { top } else { included }.to_vec());
    let result = NinjaFile::parse(&own, &read).and_then(|file| {
        let targets = file.targets(&[] as &[&str])?;
        tools::commands(&file, &targets, false)
    });
    if let Err(problem) = result {
        assert!(!problem.as_error().is_empty());
    }
});
