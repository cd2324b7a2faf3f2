//! The names of what forge keeps directly in a build folder.

/// The folder for the state and the scratch files. A folder that has an entry of this name is a build folder.
pub const STATE_FOLDER: &str = ".forge";
/// The compilation database that editors read.
pub const COMPILE_COMMANDS: &str = "compile_commands.json";
/// The page that shows where a build's time went.
pub const REPORT_PAGE: &str = "report.html";
/// The same times in Chrome's trace format.
pub const REPORT_TRACE: &str = "trace.json";
/// The page that shows which lines the tests have reached.
pub const COVERAGE_PAGE: &str = "coverage.html";
/// The files that every build folder's `.gitignore` names.
pub const LOOSE_FILES: [&str; 4] = [".gitignore", COMPILE_COMMANDS, REPORT_PAGE, REPORT_TRACE];

/// The files that belong to no configuration.
pub fn loose_files() -> impl Iterator<Item = &'static str> {
    LOOSE_FILES.into_iter().chain([COVERAGE_PAGE])
}
