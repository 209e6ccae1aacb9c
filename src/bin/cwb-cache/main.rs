//! `cwb-cache`, the command for the person who runs the site.
//!
//! Each subcommand has a module. They share `site`, which opens the caches, and `output`.

mod check;
mod cqp_child;
mod delete;
mod generate;
mod identify;
mod init;
mod list;
mod output;
mod refresh;
mod running;
mod site;
mod stats;

use std::io::{ErrorKind, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use cwb_cache::{Error, Result, warning};

use output::{Report, complain};

/// "Unknown" to monitoring systems, which take 1 for a warning and 2 for an alarm.
const COULD_NOT_RUN: u8 = 3;

/// Looks after a directory of CWB::Web::Cache and CWB::Web::FileCache, also while it is in use.
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  cwb-cache stats /var/cache/cwb
  cwb-cache list /var/cache/cwb --corpus DICKENS --order cost --top 20
  cwb-cache check /var/cache/cwb --json
  cwb-cache sweep /var/cache/cwb --cachesize '2 GB' --dry-run
  cwb-cache invalidate /var/cache/cwb --tag films
  cwb-cache refresh /var/cache/cwb --corpus DICKENS --top 50

Exit status: 0 all is well, 1 something needs attention, 2 damage, 3 could not run."
)]
struct Cli<C: Subcommand> {
    #[command(subcommand)]
    command: C,
    /// Print JSON instead of tables
    #[arg(long, global = true)]
    json: bool,
}

// Apart from `Command`, because completions would offer a hidden command too.
#[derive(Subcommand)]
enum AnyCommand {
    #[command(flatten)]
    Operators(Command),
    /// Write the manual pages to DIR/man, and shell completions to DIR/completions
    #[command(hide = true)]
    Generate { dir: PathBuf },
}

#[derive(Subcommand)]
enum Command {
    /// Make a cache for one user, with the recommended settings
    #[command(
        after_help = "Example: cwb-cache init /var/cache/cwb --owner www-data\n\n\
        An existing cache keeps its entries and settings, and gets the settings that it lacks."
    )]
    Init(init::Arguments),
    /// Show entries, size, hit rate, time saved and evictions, by corpus
    #[command(after_help = "Example: cwb-cache stats /var/cache/cwb --json")]
    Stats(stats::Arguments),
    /// List the entries
    #[command(after_help = "Example: cwb-cache list /var/cache/cwb --order size --top 10")]
    List(list::Arguments),
    /// List the queries that are being evaluated or are waiting, and the last hour's time-outs
    #[command(after_help = "Example: cwb-cache running /var/cache/cwb")]
    Running(running::Arguments),
    /// Find damaged and stale entries and wrong permissions, and give advice
    #[command(after_help = "Example: cwb-cache check /var/cache/cwb --repair\n\n\
        --repair removes stale queries too, so run refresh first if you want them back.\n\
        Exit status: 0 all is well, 1 stale or dangling entries, drift or permissions, 2 damage, 3 could not run.")]
    Check(check::Arguments),
    /// Remove what has expired, and what is over the size limit
    #[command(
        after_help = "Example: cwb-cache sweep /var/cache/cwb --cachesize 500 --cachetime '12 h'\n\n\
        A limit comes from the option, or from CONFIG unless scripts pass their own. None is guessed."
    )]
    Sweep(delete::Sweep),
    /// Remove all entries, or those of one corpus
    #[command(after_help = "Example: cwb-cache clear /var/cache/cwb --corpus DICKENS --dry-run")]
    Clear(delete::Clear),
    /// Make the file cache's entries with a tag stale
    #[command(after_help = "Example: cwb-cache invalidate /var/cache/cwb --tag films --tag actors")]
    Invalidate(delete::Invalidate),
    /// Run the most used stale queries again, after a corpus was encoded again
    #[command(after_help = "Example: cwb-cache refresh /var/cache/cwb --corpus DICKENS --top 50")]
    Refresh(refresh::Arguments),
    /// Read corpora ahead of time, so that their entries hold for every copy
    #[command(
        after_help = "Example: CORPUS_REGISTRY=/corpora/registry cwb-cache identify /var/cache/cwb"
    )]
    Identify(identify::Arguments),
}

fn run(command: &Command) -> Result<Report> {
    match command {
        Command::Init(arguments) => init::run(arguments),
        Command::Stats(arguments) => stats::run(arguments),
        Command::List(arguments) => list::run(arguments),
        Command::Running(arguments) => running::run(arguments),
        Command::Check(arguments) => check::run(arguments),
        Command::Sweep(arguments) => delete::sweep(arguments),
        Command::Clear(arguments) => delete::clear(arguments),
        Command::Invalidate(arguments) => delete::invalidate(arguments),
        Command::Refresh(arguments) => refresh::run(arguments),
        Command::Identify(arguments) => identify::run(arguments),
    }
}

fn main() -> ExitCode {
    let cli = match Cli::<AnyCommand>::try_parse() {
        Ok(cli) => cli,
        Err(usage) => {
            let _ = usage.print();
            return ExitCode::from(if usage.use_stderr() { COULD_NOT_RUN } else { 0 });
        }
    };
    let outcome = match &cli.command {
        AnyCommand::Operators(command) => run(command),
        AnyCommand::Generate { dir } => generate::run(Cli::<Command>::command(), dir),
    };
    let mut warnings = warning::take();
    warnings.dedup();
    warnings.into_iter().for_each(complain);
    let print =
        |report: Report| match std::io::stdout().write_all(report.render(cli.json).as_bytes()) {
            Err(error) if error.kind() != ErrorKind::BrokenPipe => {
                Err(Error::Invalid(format!("can't write the output: {error}")))
            }
            _ => Ok(report.status),
        };
    let status = outcome.and_then(print).inspect_err(|error| complain(error));
    ExitCode::from(status.unwrap_or(COULD_NOT_RUN))
}
