//! `cwb-cache generate`, for those who make a package.

use std::path::Path;
use std::{fs, io};

use clap::Command;
use clap_complete::{Generator, Shell};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};
use cwb_cache::{Context, Result};
use serde_json::json;

use crate::output::Report;

pub fn run(command: Command, dir: &Path) -> Result<Report> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    write_all(&mut command, dir).context("write to", dir)?;
    Ok(Report::new(String::new(), json!({})))
}

fn write_all(command: &mut Command, dir: &Path) -> io::Result<()> {
    let (man, completions) = (dir.join("man"), dir.join("completions"));
    fs::create_dir_all(&man)?;
    for part in command.get_subcommands().chain([&*command]) {
        let name = part.get_display_name().unwrap_or(part.get_name());
        fs::write(man.join(format!("{name}.1")), manual_page(part)?)?;
    }
    fs::create_dir_all(&completions)?;
    let name = command.get_name().to_owned();
    for shell in [Shell::Bash, Shell::Zsh, Shell::Fish] {
        let mut script = Vec::new();
        clap_complete::generate(shell, command, &name, &mut script);
        fs::write(completions.join(shell.file_name(&name)), script)?;
    }
    Ok(())
}

fn manual_page(command: &Command) -> io::Result<Vec<u8>> {
    let mut page = Vec::new();
    // clap_mangen would run the examples together as one paragraph.
    let without_examples = command.clone().after_help(None);
    Man::new(without_examples)
        .source(concat!("cwb-cache ", env!("CARGO_PKG_VERSION")))
        // Without a date, the next two fields would move up. Builds stay reproducible.
        .date("\"\"")
        .manual("User Commands")
        .render(&mut page)?;
    if let Some(text) = command.get_after_help() {
        let mut notes = Roff::new();
        notes.control("SH", ["NOTES"]);
        for line in text.to_string().lines() {
            notes.text([roman(line)]).control("br", []);
        }
        notes.to_writer(&mut page)?;
    }
    Ok(page)
}
