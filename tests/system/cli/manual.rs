//! The manual page and the completions, as a package installs them.

use crate::support::compositor::{Sandbox, require, text};

fn output(sandbox: &Sandbox, arguments: &[&str]) -> String {
    let output = sandbox.run(arguments);
    assert!(output.status.success(), "{arguments:?}: {}", text(&output.stderr));
    text(&output.stdout)
}

/// Checks the part of the manual about `command`, and those about all commands below it.
fn assert_described(sandbox: &Sandbox, manual: &str, command: &[&str]) -> usize {
    let help = output(sandbox, &[command, &["-h"]].concat());
    let heading = format!("   {} ", [&["vkflinger"], command].concat().join(" "));
    let (_, part) = manual.split_once(&heading).unwrap_or_else(|| panic!("there is no{heading}"));
    let flags = help.lines().filter(|line| line.trim_start().starts_with('-'));
    for flag in flags.filter_map(|line| line.split([' ', '[']).find(|word| word.starts_with("--"))) {
        let inherited = ["--help", "--json", "--socket"].contains(&flag);
        assert!(if inherited { manual } else { part }.contains(flag), "{command:?} {flag}");
    }
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let below = names.filter(|name| !["", "help"].contains(name));
    1 + below.map(|name| assert_described(sandbox, manual, &[command, &[name]].concat())).sum::<usize>()
}

#[test]
fn the_manual_page_is_well_formed_and_has_every_command_and_flag() {
    require("groff", "groff-base");
    let sandbox = Sandbox::new();
    let page = sandbox.write("vkflinger.1", output(&sandbox, &["generate", "man"]));
    let set = sandbox
        .command("groff")
        .args(["-k", "-man", "-ww", "-rLL=300n", "-Tascii", "-P-cbou"])
        .arg(page)
        .output();
    let set = set.unwrap();
    assert_eq!(text(&set.stderr), "");
    assert!(assert_described(&sandbox, &text(&set.stdout).replace('\n', " \n"), &[]) > 20);
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let sandbox = Sandbox::new();
    sandbox.write("completions", output(&sandbox, &["generate", "bash"]));
    for (typed, completed) in [("ctl scre", "screenshot"), ("--head", "--headless"), ("--backend k", "kms")] {
        let script = format!(
            "source ./completions; COMP_WORDS=(vkflinger {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
             _vkflinger vkflinger \"${{COMP_WORDS[@]: -1}}\" \"${{COMP_WORDS[@]: -2:1}}\"; echo \"${{COMPREPLY[@]}}\""
        );
        let output = sandbox.command("bash").args(["-c", &script]).output().unwrap();
        assert_eq!(text(&output.stdout).trim(), completed);
    }
}
