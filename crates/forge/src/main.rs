//! The `forge` command. Each subcommand is a module of `commands`; this file only chooses one.

mod add;
mod advice;
mod analysis;
mod cli;
mod commands;
mod completion;
mod coverage;
mod driver;
mod failure;
mod flags;
mod in_place;
mod infer;
mod invocation;
mod launch;
mod ninja;
mod output;
mod planning;
mod project;
mod remote;
mod report;
mod sanitizers;
mod settings;
mod testing;
mod tree;
mod watch;

use std::process::ExitCode;

use clap::Parser;
use forge_base::Problem;

use cli::{Cli, Command};
use failure::Failure;
use invocation::Invocation;
use output::Console;

/// A build makes and frees many small paths on several threads, which is slow with glibc's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    forge_host::process::serve_as_watchdog();
    forge_trace::serve_leftover_processes();
    let jobserver = forge_host::process::inherited_jobserver();
    if let Some(arguments) = ninja::arguments() {
        return ninja::main(arguments, jobserver);
    }
    completion::serve();
    let Cli {
        command,
        mut global,
    } = Cli::parse();
    command.imply_flags(&mut global);
    let console = Console::new(&global);
    output::start_debug_log(&console);
    let result = Invocation::new(global, console.clone(), jobserver).and_then(|call| {
        let result = dispatch(&call, command);
        call.restore_owners();
        if call.is_interrupted() {
            Err(Failure::Interrupted)
        } else {
            result
        }
    });
    let status = match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            console.failure(&failure);
            failure.exit_code()
        }
    };
    console.leave_root();
    status
}

fn dispatch(call: &Invocation, command: Command) -> Result<(), Failure> {
    match command {
        Command::Build(args) => commands::build::run(call, &args),
        Command::Run(args) => commands::run::run(call, &args),
        Command::Test(args) => commands::test::run(call, &args),
        Command::Debug(args) => commands::debug::run(call, &args),
        Command::Coverage(args) => commands::coverage::run(call, &args),
        Command::Check(args) => commands::analyse::run(call, &args.prepare(call)),
        Command::Tidy(args) => commands::analyse::run(call, &args.prepare(call)?),
        Command::Add(args) => commands::add::run(call, &args),
        Command::Watch(args) => commands::watch::run(call, &args),
        Command::Why(args) => commands::why::run(call, &args),
        Command::Affected(args) => commands::affected::run(call, &args),
        Command::Graph(args) => commands::inspect::graph(call, &args),
        Command::Describe(args) => commands::inspect::describe(call, &args),
        Command::New(args) => commands::new::run(call, &args),
        Command::Init(args) => commands::init::run(call, &args),
        Command::Report(args) => commands::report::run(call, &args),
        Command::Completions { shell } => call.console.data(&completion::script(shell)?),
        Command::Manual { folder } => Ok(cli::write_manual(&folder)?),
        Command::Import => commands::import::run(call),
        Command::Install(args) => commands::install::run(call, &args),
        Command::Fetch => commands::fetch::run(call, forge_plan::Update::None),
        Command::Update(args) => commands::update::run(call, args),
        Command::Clean => commands::clean::run(call),
        Command::Cache(command) => commands::cache::run(call, command),
        Command::Ninja { .. } => Err(Problem::new("`ninja` must be forge's first argument")
            .hint("it takes Ninja's flags, as in `forge ninja -C DIR -j 4`")
            .into()),
        Command::Schema => call.console.data(&forge_plan::schema()),
    }
}
