//! `--help`, and the shells' completions.

use std::{fs, process::Command};

use crate::{rig::epoc, tmux::Tmux};

fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn bash_completes_commands_and_options() {
    let script = tempfile::NamedTempFile::new().unwrap();
    fs::write(&script, printed(&mut epoc(&["completions", "bash"]))).unwrap();
    let complete = |words: &str| {
        let program = format!(
            r#"source "$0"; COMP_WORDS=({words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _epoc epoc "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"; echo "${{COMPREPLY[@]}}""#
        );
        printed(Command::new("bash").args(["-c", &program]).arg(script.path()))
    };
    assert_eq!(complete("epoc dem"), "demo\n");
    assert_eq!(complete("epoc demo --int"), "--interactive\n");
}

#[test]
fn help_is_styled_on_a_terminal_unless_no_color_is_set() {
    for (variable, is_styled) in [("NO_COLOR=", true), ("NO_COLOR=1", false)] {
        let tmux = Tmux::start(&[variable, env!("CARGO_BIN_EXE_epoc"), "devices", "--help"]);
        tmux.assert_restored(0);
        assert_eq!(tmux.run(&["capture-pane", "-p", "-e"]).contains('\x1b'), is_styled);
    }
}
