//! `vkflinger generate`: the manual page and shell completions, made from the command line's own definition.

use std::io::{self, Write};

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum What {
    Man,
    Bash,
    Fish,
    Zsh,
}

pub fn run(what: What, mut command: Command) -> io::Result<()> {
    // The generators panic if a write fails, so they write to memory.
    let mut text = Vec::new();
    let mut complete = |shell| clap_complete::generate(shell, &mut command, "vkflinger", &mut text);
    match what {
        What::Bash => complete(Shell::Bash),
        What::Fish => complete(Shell::Fish),
        What::Zsh => complete(Shell::Zsh),
        What::Man => manual(command, &mut text)?,
    }
    io::stdout().write_all(&text)
}

/// Writes one manual page for all commands.
fn manual(command: Command, out: &mut Vec<u8>) -> io::Result<()> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let page = Man::new(command.clone()).title("VKFLINGER").date("\"\"");
    page.render_title(out)?;
    page.render_name_section(out)?;
    out.extend(include_bytes!("manual/introduction.roff"));
    page.render_options_section(out)?;
    writeln!(out, ".SH COMMANDS")?;
    for subcommand in command.get_subcommands() {
        describe(subcommand, &[], out)?;
    }
    out.extend(include_bytes!("manual/reference.roff"));
    Ok(())
}

/// Leaves out the options that were `inherited`, since they stand above.
fn describe(command: &Command, inherited: &[&clap::Id], out: &mut Vec<u8>) -> io::Result<()> {
    let page = Man::new(command.clone().mut_args(|option| {
        let repeated = option.get_id() == "help" || inherited.contains(&option.get_id());
        if repeated { option.hide(true) } else { option }
    }));
    let mut sections = Vec::new();
    page.render_description_section(&mut sections)?;
    page.render_options_section(&mut sections)?;
    let usage = command.clone().render_usage().to_string();
    let usage = usage.trim_start_matches("Usage: ").lines().next().unwrap_or_default();
    writeln!(out, ".SS \"{}\"", usage.replace('-', "\\-"))?;
    for line in String::from_utf8_lossy(&sections).lines() {
        if !line.starts_with(".SH") && !line.contains(".ds Aq") {
            writeln!(out, "{line}")?;
        }
    }
    let global: Vec<_> =
        command.get_arguments().filter(|option| option.is_global_set()).map(clap::Arg::get_id).collect();
    for subcommand in command.get_subcommands() {
        describe(subcommand, &global, out)?;
    }
    Ok(())
}
